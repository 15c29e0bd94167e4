#!/usr/bin/env bash
# Prints the figures of docs/performance.md, methods.md, depth.md and concealment.md. It needs ffmpeg, x264, x265 and perl.
# Run it on an otherwise idle machine:
#
#     POLYVIEW_DATA=path/to/footage benches/figures.sh [SECTION...]
source "$(dirname "$0")/footage.sh"

readonly qps=(--qp 22,27,32,37)
readonly simd="--backend simd"
readonly baseline="$simd --preset exhaustive"

# sweep SET ARGUMENT...: runs `polyview compare` and prints its summary. If $LOG is set, each rate-distortion point is
# appended to that file.
sweep() {
    local -a inputs=("$data/$1/rig.toml")
    [[ $1 != lego3 ]] || inputs=("$data"/lego/cam[012].y4m)
    [[ ! -f $work/${1}0.y4m ]] || inputs=("$work/$1"?.y4m)
    printf '\n== %s\n' "$1"
    "$polyview" compare "${inputs[@]}" "${@:2}" | tee -a "${LOG:-/dev/null}" | sed -n '/BD-rate/,$p'
}

x264() {
    cut_footage
    for set in plaza street studio lego; do
        sweep $set --runs 3 -s "x264 --preset veryfast" -s "$simd --preset fast"
        sweep $set --runs 2 -s "x264 --preset medium" -s "$simd --preset medium"
        sweep $set -s "x264-interleaved --preset veryslow" -s "$simd --preset slow"
        sweep $set "${qps[@]}" -s "x264 --preset medium" -s "$simd"
    done
    sweep lego-grid -s "x264-interleaved --preset veryslow" -s "$simd --preset slow" -s "$simd --preset slow --grid-order centre-out"
}

# The rates at which video is archived.
high_rates() {
    cut_footage
    for set in plaza graffiti street; do
        sweep $set --crf 14,18,22,26 -s "x264 --preset medium" -s "$simd" -s "$simd --disable cadence"
    done
}

slower_peers() {
    cut_footage
    for set in plaza wall street; do
        sweep $set --frames 33 --crf 14,18,22,26 -s "$simd" -s "x264 --preset slower" -s "x265 --preset medium"
    done
}

# Re-encoding with and without hints: the MP4 files, and street as MVC at a disc's rate for its size.
hints() {
    cut_footage
    "$polyview" encode "$data"/street/cam?.y4m --bitrate 3600k --gop 3 --keyint 24 --quiet -o "$work/disc.mkv"
    for input in "$data/footage/plaza.mp4 --packed tab" "$data/footage/graffiti.mp4" "$work/disc.mkv"; do
        printf '\n== %s\n' "$input"
        "$polyview" compare $input --frames 65 --crf 14,18,22,26 -s "$simd --disable hints" -s "$simd" |
            sed -n '/BD-rate/,$p'
    done
}

# Perceptual metrics. Set FFMPEG to an ffmpeg that has the xpsnr and libvmaf filters.
eye() {
    cut_footage
    for set in plaza street wall studio lego; do
        sweep $set --metric ssim,xpsnr,vmaf-neg --ffmpeg "${FFMPEG:-ffmpeg}" -s x264 -s "$simd"
        sweep $set --metric ssim -s "x264 --tune ssim" -s "$simd --tune ssim"
    done
    for set in plaza street wall; do
        sweep $set --crf 14,18,22,26 --metric ssim,xpsnr,vmaf-neg --ffmpeg "${FFMPEG:-ffmpeg}" -s x264 -s "$simd"
    done
}

offload() {
    cut_footage
    for prefix in "$data"/{street,studio,lego}/cam "$work"/{plaza,graffiti}; do
        printf '\n== %s\n' "$prefix"
        "$polyview" compare "$prefix"?.y4m -s "$simd" -s "$simd --preset offload" | sed -n '/BD-rate/,$p'
        "$polyview" compare "$prefix"?.y4m -s "$simd --preset slow" -s "$simd --preset offload" | sed -n '/BD-rate/,$p'
        "$polyview" bench "$prefix"?.y4m --frames 65 --size 64x64 --backend simd --preset medium,offload --cores 2 |
            sed -n '/^Measured/,$p'
    done
}

threads() {
    for set in street studio; do
        sweep $set --crf 27,32 --runs 3 -s "$simd --threads 2" -s "$simd --threads 1"
    done
}

tools() {
    cut_footage
    for set in plaza street studio lego3; do
        sweep $set --frames 17 -s "$simd" -s "$simd --disable inter-view" -s "$simd --disable propagation" \
            -s "$simd --disable temporal-filter" -s "$simd --enable even-eyes" \
            -s "$simd --disable weights" -s "$simd --format avc" -s "$simd --entropy cavlc"
    done
    sweep plaza -s "$simd" -s "$simd --disable inter-view"
}

geometric() {
    for set in balloons poznanstreet art studio; do
        for search in "full --range 64" "full --range 32" "diamond --range 32"; do
            sweep $set --frames 3 "${qps[@]}" -s "$baseline --search $search" -s "$baseline --search $search --enable geometric,ivms"
        done
    done
    sweep art "${qps[@]}" --measure depth -s "$baseline --search full" -s "$baseline --search full --enable geometric,ivms"
}

vsp() {
    for measure in views both; do
        sweep studio --measure $measure -s "$simd" -s "$simd --enable vsp"
    done
    sweep studio --frames 9 "${qps[@]}" --view 1 --runs 3 -s "$baseline --enable vsp" -s "$baseline --enable vsp,bayes" \
        -s "$baseline --enable vsp,bayes --bayes-tolerance 0.995" -s "$baseline --enable vsp,nine-neighbours"
}

clcmvc() {
    for set in studio lego3; do
        sweep $set --frames 17 "${qps[@]}" --view 1 --runs 3 -s "$baseline --gop 16" -s "$baseline --gop 16 --enable pdv" \
            -s "$baseline --gop 16 --enable smcc" -s "$baseline --gop 16 --enable homogeneity" \
            -s "$baseline --gop 16 --enable clcmvc" -s "$simd --gop 16 --preset slow" -s "$simd --gop 16"
    done
}

d_frames() {
    for order in hierarchical centre-out; do
        local own="$baseline --grid-order $order"
        sweep lego-grid "${qps[@]}" -s "$own" -s "$own --enable d-frames" \
            -s "$own --enable d-frames --d-frames-weighting quadratic" -s "$own --enable d-frames --d-frames-threshold 1"
    done
}

selective() {
    cut_footage
    for set in plaza street studio lego; do
        sweep $set -s "$simd --disable selective" -s "$simd"
    done
    for view in 1 2 3 4; do
        ffmpeg -v error -i "$data/footage/mocap/cam0$view.mp4" -frames:v 33 -vf crop=1080:1920:0:0 "$work/mocap$((view - 1)).y4m"
    done
    sweep mocap -s "$simd --disable inter-view" -s "$simd --disable selective" -s "$simd"
    local -ar shuffled=(3 0 4 1 2)
    for view in "${!shuffled[@]}"; do
        cp "$data/lego/cam${shuffled[view]}.y4m" "$work/shuffled$view.y4m"
    done
    sweep shuffled -s "$simd --disable selective" -s "$simd"
}

dense() {
    for set in balloons art poznanstreet street; do
        sweep $set --frames 1 "${qps[@]}" --view 1 -s "$baseline" -s "$baseline --enable dense"
    done
}

in_presets() {
    cut_footage
    local -r slow="$simd --preset slow" offload="$simd --preset offload"
    for set in street studio lego plaza; do
        sweep $set --frames 33 -s "$slow --disable pdv,smcc,homogeneity,geometric" -s "$slow" -s "$slow --enable clcmvc"
        sweep $set --frames 33 -s "$offload --disable pdv,smcc" -s "$offload" -s "$offload --enable clcmvc"
    done
    for set in balloons poznanstreet art studio; do
        sweep $set -s "$slow --depth-qp 30 --disable geometric" -s "$slow --depth-qp 30" -s "$slow --depth-qp 30 --enable ivms"
    done
}

# Luma PSNR of synthesised views against the true views.
synthesis() {
    # score LABEL TRUE_VIEW SYNTH_ARGUMENT...
    score() {
        "$polyview" synth "${@:3}" --backend simd -o "$work/synthesised.y4m" >/dev/null
        printf '%s: ' "$1"
        ffmpeg -nostdin -i "$work/synthesised.y4m" -i "$2" -lavfi psnr -f null - 2>&1 | grep -o 'PSNR y:[0-9.]*'
    }
    score "art, true depth" "$data/art/cam3.y4m" "$data/art/rig.toml" --at 0.5
    score "studio, true depth" "$data/studio/cam1.y4m" "$data/studio/rig.toml" --at 1 --from 0,2
    "$polyview" depth "$data/art/rig.toml" --backend simd -o "$work/estimated" >/dev/null
    score "art, estimated depth" "$data/art/cam3.y4m" "$work/estimated/rig.toml" --at 0.5
}

# The share of art's pixels whose estimated disparity is more than 2 pixels from the truth. A true depth value is twice
# the disparity, and the cameras are one unit apart with a focal length of 1275 pixels.
disparity() {
    luma() { ffmpeg -nostdin -v error -i "$1" -vf extractplanes=y -f rawvideo - | od -An -v -tu1 -w1; }
    plane() { awk -v key="$1" '$1 == key { print $3; exit }' "$work/estimated/rig.toml"; }
    "$polyview" depth "$data/art/rig.toml" --backend simd -o "$work/estimated" >/dev/null
    local -ar cameras=(1 5)
    for view in 0 1; do
        paste <(luma "$work/estimated/depth$view.y4m") <(luma "$data/art/depth${cameras[view]}.y4m") |
            awk -v near="$(plane z_near)" -v far="$(plane z_far)" -v camera="${cameras[view]}" '
                (1275 * ($1 / 255 * (1 / near - 1 / far) + 1 / far) - $2 / 2) ^ 2 > 4 { bad++ }
                END { printf "art, view %d: %.1f%% bad pixels\n", camera, 100 * bad / NR }'
    done
}

# Quality after packet loss, for each concealment method.
concealment() {
    for set in studio street lego; do
        local setting="$simd --qp 28"
        [[ $set != studio ]] || setting+=" --depth-qp 20"
        printf '\n== %s\n' "$set"
        "$polyview" compare "$data/$set/rig.toml" -s "$setting" --loss 5%,10%,20%
    done
}

# Changes one random byte of a stream, 200 times. Counts the decodes that still output every frame, and how many of
# those report the damage.
damage() {
    # corrupt SEED any|header: copies standard input with one byte changed, anywhere or in the first 8 of a NAL unit.
    corrupt() {
        perl -0777 -e 'srand $ARGV[0]; $_ = <STDIN>; push @starts, pos while /\0\0\x01/g;
            $at = $ARGV[1] eq "any" ? int rand length : $starts[rand @starts] + int rand 8;
            vec($_, $at, 8) ^= 1 + int rand 255; print' "$@"
    }
    # decoded_size STREAM: prints the size of the decoded video. Warnings go to $work/log.
    decoded_size() {
        "$polyview" decode "$1" --backend simd --threads 1 --layout frames -o "$work/out.yuv" >/dev/null 2>"$work/log" &&
            wc -c <"$work/out.yuv"
    }
    local stream place seed size complete reported
    for view in 0 1; do
        ffmpeg -nostdin -v error -y -i "$data/street/cam$view.y4m" -s 384x128 "$work/small$view.y4m"
    done
    for stream in cabac cavlc; do
        "$polyview" encode "$work"/small?.y4m $simd --keyint 20 --entropy $stream -o "$work/mvc-$stream.264" &>/dev/null
    done
    command x264 --quiet --no-progress --threads 1 --keyint 20 -o "$work/x264-cabac.264" "$work/small0.y4m" 2>/dev/null
    command x264 --quiet --no-progress --threads 1 --keyint 20 --no-cabac --slices 4 -o "$work/x264-cavlc.264" \
        "$work/small0.y4m" 2>/dev/null
    for stream in {mvc,x264}-{cabac,cavlc}; do
        size=$(decoded_size "$work/$stream.264")
        for place in any header; do
            complete=0 reported=0
            for seed in {1..200}; do
                corrupt "$seed" $place <"$work/$stream.264" >"$work/damaged.264"
                [[ $(decoded_size "$work/damaged.264") == "$size" ]] || continue
                ((++complete))
                ! grep -q WARN "$work/log" || ((++reported))
            done
            echo "$stream, $place byte: $complete complete, $reported of them with a warning"
        done
    done
}

projection() {
    cut_footage
    for view in 0 1; do
        ffmpeg -v error -i "$work/graffiti$view.y4m" -frames:v 193 "$work/long$view.y4m" -filter_complex \
            'split=3[to][fro][again]; [fro]reverse,trim=start_frame=1,setpts=PTS-STARTPTS[back];
             [again]trim=start_frame=1,setpts=PTS-STARTPTS[on]; [to][back][on]concat=3'
    done
    local -ar bench=("$polyview" bench "$work"/long?.y4m --frames 193 --size 64x64 --backend simd --preset medium,offload
        --cores 4,8,16 --stats "$work/bench.json")
    # These GPU times are an infinitely fast GPU, an H100, an RTX 4070, an RTX 4060, that at two thirds of its peak, and an M2.
    local -r gpu_ms="0 1.6 2 3.8 5.7 8"
    "${bench[@]}" --gpu-ms "${gpu_ms// /,}" | sed -n '/^Measured/,$p'

    # Slower cores give the same ratios as these cores do if every assumed time is shortened in proportion.
    local -r scale="$(show %f "$(field bench.json whole_cpu_ms 1) / 53")"
    scaled() { for time; do show %.2f "$time * $scale"; done | paste -sd,; }
    printf '\n== For cores that take 53 ms a picture at medium, multiply the speeds by %s\n' "$scale"
    "${bench[@]}" --gpu-ms "$(scaled $gpu_ms)" --feeding-ms "$(scaled 2)" --call-floor-ms "$(scaled 0.7)" \
        --round-trip-ms "$(scaled 1)" --input-ms "$(scaled 1)" | sed -n '/^Measured/,$p'
}

(($#)) || set -- x264 high_rates slower_peers hints eye offload projection threads tools geometric vsp clcmvc d_frames selective dense in_presets \
    synthesis disparity concealment damage
for section; do
    "$section"
done
