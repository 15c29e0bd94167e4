//! KITTI's calib_cam_to_cam.txt, and the calib.txt of its benchmarks, which has only the projections.

use super::{CalibratedCamera, CameraSet, ImportSettings, Lens, lines, matrix, numbers, rectified, size};

pub fn parse(text: &str, settings: &ImportSettings) -> Result<CameraSet, String> {
    let optional = |key: &str, count: usize| -> Result<Option<Vec<f64>>, String> {
        let entry = lines(text).find_map(|(line, text)| Some((line, text.strip_prefix(key)?.strip_prefix(':')?)));
        let Some((line, values)) = entry else { return Ok(None) };
        let values = numbers(values, line)?;
        if values.len() == count { Ok(Some(values)) } else { Err(format!("line {line}: {key} needs {count} numbers")) }
    };
    let needed = |key: String, count| optional(&key, count)?.ok_or(format!("has no {key}"));
    let size_of = |key: String| optional(&key, 2).map(|sides| sides.map(|sides| size(sides[0], sides[1])));
    // The published images are rectified, except those that have the sensor's size.
    let has_sensor_size = settings.size.is_some() && settings.size == size_of("S_00".into())?;
    let is_raw = settings.lens.map_or(has_sensor_size, |lens| lens == Lens::Raw);
    let mut cameras = Vec::new();
    for index in 0..4 {
        let id = format!("{index:02}");
        let name = format!("image_{id}");
        let camera = if is_raw {
            let Some(k) = optional(&format!("K_{id}"), 9)? else { continue };
            let (r, t) = (needed(format!("R_{id}"), 9)?, needed(format!("T_{id}"), 3)?);
            let camera = CalibratedCamera::new(&name, matrix(&k), matrix(&r), [t[0], t[1], t[2]])?;
            CalibratedCamera { size: size_of(format!("S_{id}"))?, ..camera.distorted(&needed(format!("D_{id}"), 5)?) }
        } else {
            let projection = optional(&format!("P_rect_{id}"), 12)?.or(optional(&format!("P{index}"), 12)?);
            let Some(projection) = projection else { continue };
            CalibratedCamera { size: size_of(format!("S_rect_{id}"))?, ..rectified(&name, &projection)? }
        };
        cameras.push(CalibratedCamera { video: Some(format!("{name}/data")), ..camera });
    }
    // Cameras 0 and 1 are grey.
    let chosen = cameras.iter().skip(2).map(|camera| camera.name.clone()).filter(|_| cameras.len() == 4).collect();
    Ok(CameraSet { chosen, ..CameraSet::new("KITTI", cameras) })
}
