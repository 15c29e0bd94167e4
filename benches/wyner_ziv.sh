#!/usr/bin/env bash
# Prints the figures of docs/wyner-ziv.md. `times` takes under a minute and wants an idle machine; `rates` needs x264.
#
#     POLYVIEW_DATA=path/to/footage benches/wyner_ziv.sh [times|rates]
set -euo pipefail

readonly polyview="${POLYVIEW:-$(dirname "$0")/../target/release/polyview}"
readonly data="$(realpath "${POLYVIEW_DATA:?name the folder of test footage}")"
readonly work="$(mktemp -d)"
trap 'rm -r "$work"' EXIT

readonly methods=(mcti f-homo mvme h-mvme "compete --weights fidelity" compete)

# field FILE KEY [N]: the Nth value of a key in statistics. The centre view's is the second.
field() { awk -v key="\"$2\":" -v n="${3:-2}" '$1 == key && ++seen == n { print $2 + 0 }' "$work/$1"; }
show() { awk "BEGIN { printf \"$1\\n\", $2 }"; }
encode() { "$polyview" wz encode "$data/$set"/cam[012].y4m -o "$work/all.pvwz" --stats "$work/e.json" "$@"; }
decode() {
    "$polyview" wz decode "$work/all.pvwz" -o "$work/views" --stats "$work/d.json" --backend simd \
        --original "$data/$set"/cam[012].y4m "$@" >/dev/null
}

times() {
    encode --qp 28 --frames 13
    local -r key="$(field e.json key_seconds 1) / $(field e.json key_frames 1)"
    local -r light="$(field e.json wz_seconds 1) / $(field e.json wz_frames 1)"
    show "encoding: intra %.2f ms, Wyner-Ziv %.2f ms, %.1f times as fast" "1000 * $key, 1000 * $light, $key / ($light)"
    for method in "${methods[@]}"; do
        decode --threads 1 --side-info $method
        local ms="1000 / $(field d.json wz_frames)"
        show "$method: side information %.1f ms, correction %.0f ms" \
            "$ms * $(field d.json side_info_seconds), $ms * $(field d.json correction_seconds)"
    done
}

# row LABEL ARGUMENT...: the centre view after one decode.
row() {
    decode "${@:2}"
    show "$1: guess %.2f dB; a Wyner-Ziv frame %.1f kbit, %.2f dB; key frames %.2f dB; the view %d bytes, %.3f dB" \
        "$(field d.json side_info_psnr_y), $(field d.json wz_bytes) / 125 / $(field d.json wz_frames), \
        $(field d.json wz_psnr), $(field d.json key_psnr), $(field d.json bytes 3), $(field d.json psnr)"
}

rates() {
    for qp in 22 28 34 40; do
        encode --qp $qp
        row "QP $qp, mcti" --side-info mcti
        row "QP $qp, compete"
    done
    encode --qp 28
    for method in "${methods[@]:1:4}" "compete --plane-order paper"; do
        row "QP 28, $method" --side-info $method
    done
    for structure in 5:1 1:1; do
        encode --qp 28 --structure $structure
        row "QP 28, $structure"
        show "all views: %d bytes, %.2f dB" \
            "$(field d.json bytes 1), ($(field d.json psnr 1) + $(field d.json psnr 2) + $(field d.json psnr 3)) / 3"
    done
    for qp in $(seq 20 2 42); do
        x264 --keyint 1 --ipratio 1 --tune psnr --psnr --qp $qp -o "$work/x.264" "$data/$set/cam1.y4m" 2>&1 |
            awk -F '[: ]+' '/: PSNR Mean/ { printf "%.3f dB, ", (6 * $6 + $8 + $10) / 8 }'
        echo "$(wc -c <"$work/x.264") bytes: x264 at QP $qp"
    done
}

for set in studio lego; do
    echo "== $set"
    "${1:-times}"
done
