//! Spherical video, by Google's two specifications. Matroska's Projection element has the fields of the second.

use super::access_unit::big_endian;
use crate::h264::syntax::PackingLayout;
use crate::picture::Size;

/// The names of the projections in MP4. Matroska numbers them in this order, from 1.
pub(super) const KINDS: [[u8; 4]; 3] = [*b"equi", *b"cbmp", *b"mshp"];
/// What starts the `uuid` box that holds the first specification's XML.
pub(super) const XML_UUID: [u8; 16] = *b"\xff\xcc\x82\x63\xf8\x55\x4a\x93\x88\x14\x58\x7a\x02\x52\x1f\xdd";
/// The bounds of an equirectangular picture are fractions of this.
const WHOLE: f64 = (1u64 << 32) as f64;

/// How each eye's picture lies on a sphere.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sphere {
    /// An index into [`KINDS`].
    pub(super) kind: usize,
    /// The content of the projection's box, from its version on.
    pub(super) private: Vec<u8>,
    /// Yaw, pitch and roll, in degrees.
    pub(super) pose: [f64; 3],
    /// For a mesh, what its file offers players that have no meshes.
    pub(super) fallback: Option<Box<Sphere>>,
}

impl Sphere {
    /// `bounds` are the parts of the sphere above, below, left and right of the picture.
    pub(super) fn equirectangular(bounds: [f64; 4]) -> Self {
        let fields = [0].into_iter().chain(bounds.map(|bound| (bound * WHOLE) as u32));
        Self { private: fields.flat_map(u32::to_be_bytes).collect(), ..Self::default() }
    }

    /// The form that most players know.
    pub(super) fn plainest(&self) -> &Self {
        self.fallback.as_deref().unwrap_or(self)
    }

    pub(super) fn from_xml(xml: &str) -> Option<Self> {
        let text = |name: &str| Some(xml.split_once(&format!("<GSpherical:{name}>"))?.1.split_once('<')?.0.trim());
        let number = |name: &str| text(name)?.parse::<u32>().ok().map(f64::from);
        let bounds = |start: &str, side: &str| {
            let whole = number(&format!("FullPano{side}Pixels")).filter(|&whole| whole > 0.0)?;
            let before = number(&format!("CroppedArea{start}Pixels"))?;
            Some([before, whole - before - number(&format!("CroppedAreaImage{side}Pixels"))?].map(|part| part / whole))
        };
        let [[top, bottom], [left, right]] =
            [bounds("Top", "Height"), bounds("Left", "Width")].map(Option::unwrap_or_default);
        (text("ProjectionType")? == "equirectangular").then(|| Self::equirectangular([top, bottom, left, right]))
    }

    /// The XML for frames of `size`, which can only tell of an equirectangular projection.
    pub(super) fn xml(&self, size: Size, packing: Option<PackingLayout>) -> Option<String> {
        let bounds = self.private.get(4..).filter(|_| self.kind == 0)?.as_chunks::<4>().0.first_chunk()?;
        let [top, bottom, left, right] = bounds.map(|bound| big_endian(&bound) as f64 / WHOLE);
        let stereo = match packing {
            Some(PackingLayout::SideBySide) => "left-right",
            Some(PackingLayout::TopBottom) => "top-bottom",
            _ => "mono",
        };
        let field =
            |name: &str, value: &dyn std::fmt::Display| format!("<GSpherical:{name}>{value}</GSpherical:{name}>");
        let mut xml = r#"<rdf:SphericalVideo xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" "#.to_owned()
            + r#"xmlns:GSpherical="http://ns.google.com/videos/1.0/spherical/">"#
            + &field("Spherical", &true)
            + &field("Stitched", &true)
            + &field("StitchingSoftware", &env!("CARGO_PKG_NAME"))
            + &field("ProjectionType", &"equirectangular")
            + &field("StereoMode", &stereo);
        for (start, side, own, before, after) in
            [("Left", "Width", size.width, left, right), ("Top", "Height", size.height, top, bottom)]
        {
            let whole = own as f64 / (1.0 - before - after);
            xml += &field(&format!("CroppedArea{start}Pixels"), &((before * whole).round() as u32));
            xml += &field(&format!("CroppedAreaImage{side}Pixels"), &own);
            xml += &field(&format!("FullPano{side}Pixels"), &(whole.round() as u32));
        }
        Some(xml + "</rdf:SphericalVideo>")
    }
}
