//! The sequence configurations of MPEG Immersive Video: x ahead, y left and z up; yaw, pitch and roll in degrees.

use serde::Deserialize;

use super::{CalibratedCamera, CameraSet, intrinsics, size, translation};
use crate::geometry::Vector3;

/// An infinite depth range ends at this multiple of its near plane, which 8-bit depth cannot tell from infinity.
const INFINITE_RANGE_RATIO: f64 = 1e4;

#[derive(Deserialize)]
struct Sequence {
    #[serde(rename = "Fps")]
    fps: Option<f64>,
    #[serde(rename = "sourceCameraNames")]
    sources: Option<Vec<String>>,
    cameras: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Entry {
    name: String,
    position: Vector3,
    rotation: Vector3,
    resolution: [f64; 2],
    projection: String,
    focal: Option<[f64; 2]>,
    #[serde(rename = "Principle_point", alias = "Principal_point")]
    principal_point: Option<[f64; 2]>,
    #[serde(rename = "Depth_range")]
    depth_range: Option<(f64, serde_json::Value)>,
    bit_depth_color: Option<f64>,
    bit_depth_depth: Option<f64>,
    depth_color_space: Option<String>,
}

pub fn parse(text: &str) -> Result<CameraSet, String> {
    let Sequence { fps, sources, mut cameras } = serde_json::from_str(text).map_err(|error| error.to_string())?;
    // Cameras that are not sources are viewports for rendering.
    cameras.retain(|entry| sources.as_ref().map_or(entry.name != "viewport", |sources| sources.contains(&entry.name)));
    let cameras = cameras.iter().map(Entry::camera).collect::<Result<_, _>>()?;
    Ok(CameraSet { frame_rate: fps.map(|fps| fps.to_string().parse()).transpose()?, ..CameraSet::new("MIV", cameras) })
}

impl Entry {
    fn camera(&self) -> Result<CalibratedCamera, String> {
        let Self { name, projection, .. } = self;
        let size = size(self.resolution[0], self.resolution[1]);
        let file = |part: &str, planes: &str, bits: Option<f64>| match bits.unwrap_or(8.0) {
            8.0 => format!("{name}_{part}_{size}_{planes}.yuv"),
            bits => format!("{name}_{part}_{size}_{planes}{bits}le.yuv"),
        };
        let video = Some(file("texture", "yuv420p", self.bit_depth_color));
        if projection != "Perspective" {
            let caveat = Some(format!(
                "has the projection {projection:.40}, which a rig cannot hold; it gets no camera and no depth"
            ));
            return Ok(CalibratedCamera { name: name.clone(), size: Some(size), video, caveat, ..Default::default() });
        }
        let lens = self.focal.zip(self.principal_point);
        let (focal, centre) = lens.ok_or_else(|| format!("camera {name} lacks Focal or Principle_point"))?;
        let [(sy, cy), (sp, cp), (sr, cr)] = self.rotation.map(|degrees| libm::sincos(degrees.to_radians()));
        // The columns of Rz(yaw)·Ry(pitch)·Rx(roll).
        let ahead = [cy * cp, sy * cp, -sp];
        let left = [cy * sp * sr - sy * cr, sy * sp * sr + cy * cr, cp * sr];
        let up = [cy * sp * cr + sy * sr, sy * sp * cr - cy * sr, cp * cr];
        let ours = |[x, y, z]: Vector3| [-y, -z, x];
        let r = [ours(left).map(|value| -value), ours(up).map(|value| -value), ours(ahead)];
        // MIV has the centre of the first pixel at 0.5.
        let k = intrinsics(focal, centre.map(|value| value - 0.5));
        let mut camera = CalibratedCamera::new(name, k, r, translation(&r, ours(self.position)))?;
        camera.size = Some(size);
        camera.video = video;
        let Some((near, far)) = &self.depth_range else { return Ok(camera) };
        let far = far.as_f64().or((far == "inf").then_some(near * INFINITE_RANGE_RATIO));
        let planes = if self.depth_color_space.as_deref() == Some("YUV400") { "gray" } else { "yuv420p" };
        camera.depth = Some(file("depth", planes, self.bit_depth_depth));
        camera
            .with_depths([*near, far.ok_or_else(|| format!("camera {name}: Depth_range must hold two numbers"))?], None)
    }
}
