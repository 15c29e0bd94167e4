//! Command lines that release 0.1.0 accepted, and that later features could misinterpret.

use polyview::Size;

use crate::support::needs;
use crate::support::workshop::Workshop;

fn shop() -> Workshop {
    let shop = Workshop::new(Size::new(64, 48), 5);
    shop.encode("cam0.y4m cam1.y4m --format avc -o frames.264").succeeds();
    shop
}

#[test]
fn our_alternate_frames_may_be_called_packed() {
    let shop = shop();
    for order in ["", "--swap-eyes"] {
        let (views, _) = shop.result(&format!("frames.264 --packed frames {order}"));
        assert!(views.len() == 2 && views == shop.result(&format!("frames.264 {order}")).0, "{order}");
    }
    assert!(shop.encode("frames.264 --packed sbs -o x.264").fails_with(1).contains("holds 2 views already"));
}

#[test]
fn the_base_view_of_three_is_a_video_of_its_own() {
    if !needs::tools(&["ffmpeg"]) {
        return;
    }
    let shop = shop();
    shop.encode("cam0.y4m cam1.y4m cam0.y4m -o three.264").succeeds();
    shop.ffmpeg("-i three.264 -c copy -bsf:v filter_units=remove_types=14|15|20 base.264");
    let (views, notices) = shop.result("base.264");
    assert!(views.len() == 1 && views[0].len() == 5 && notices.contains("the base view alone"), "{notices}");
}

#[test]
fn a_percent_sign_is_literal_where_it_numbers_nothing() {
    let shop = shop();
    for (output, written) in
        [("a%20d.y4m", "a%20d.y4m"), ("loss5%dms", "loss5%dms/view1.y4m"), ("loss5%vsc", "loss5%vsc/view1.y4m")]
    {
        shop.polyview(&format!("decode frames.264 -o {output}")).succeeds();
        assert!(shop.at(written).is_file(), "{output}");
    }
}
