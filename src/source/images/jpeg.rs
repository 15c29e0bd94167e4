//! The marker segments of a JPEG file (ITU-T T.81, annex B).

const START_OF_SCAN: u8 = 0xda;
const END_OF_IMAGE: u8 = 0xd9;

/// Each marker that has a segment or ends the image, with the place in `file` where its content starts, and that content.
fn segments(file: &[u8]) -> impl Iterator<Item = (u8, usize, &[u8])> {
    let mut at = 0;
    std::iter::from_fn(move || {
        loop {
            match *file.get(at..)? {
                [0xff, END_OF_IMAGE, ..] => {
                    at += 2;
                    return Some((END_OF_IMAGE, at, &[][..]));
                }
                [0xff, marker @ (0xc0..=0xcf | 0xda..=0xfe), high, low, ..] => {
                    // The length counts itself, but not the marker.
                    let start = at + 4;
                    at = start.max(at + 2 + usize::from(u16::from_be_bytes([high, low])));
                    return Some((marker, start, file.get(start..at)?));
                }
                _ => at += 1,
            }
        }
    })
}

/// What follows `identifier` in the header's segment APP`number`, and where in `file` that is.
pub fn application_data<'a>(file: &'a [u8], number: u8, identifier: &[u8]) -> Option<(usize, &'a [u8])> {
    const APP0: u8 = 0xe0;
    segments(file)
        .take_while(|&(marker, ..)| marker != START_OF_SCAN)
        .filter(|&(marker, ..)| marker == APP0 + number)
        .find_map(|(_, start, content)| Some((start + identifier.len(), content.strip_prefix(identifier)?)))
}

/// Whether the marker that ends the last scan is there. The decoder would fill in what a cut-off file lacks.
pub fn is_whole(file: &[u8]) -> bool {
    let markers = segments(file).map(|(marker, ..)| marker);
    markers.skip_while(|&marker| marker != START_OF_SCAN).any(|marker| marker == END_OF_IMAGE)
}
