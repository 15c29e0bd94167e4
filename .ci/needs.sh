# What `.ci/run` and `.ci/release` share: where the test data is, and how programs are installed, on Debian.

export CI=true
export POLYVIEW_DATA="${POLYVIEW_DATA:-$(realpath -m ../shared/data)}"
export POLYVIEW_TINT="$PWD/target/tint"
export PATH="$PATH:${CARGO_HOME:-$HOME/.cargo}/bin"

need_packages() {
    local package missing=() as_root=(env DEBIAN_FRONTEND=noninteractive)
    for package in "$@"; do
        dpkg-query --show --showformat='${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo "${as_root[@]}")
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" apt-get install -qq -y --no-install-recommends "${missing[@]}"
}

# npm's `webgpu` is Chromium's Dawn. It has Tint, and DirectX's two compilers.
need_dawn() {
    command -v npm >/dev/null || need_packages npm
    [[ -d $POLYVIEW_TINT/node_modules/webgpu ]] ||
        npm install --silent --no-save --no-package-lock --prefix "$POLYVIEW_TINT" webgpu@0.6.2
}
