//! Orders the reference lists by the content. Index 0 is the cheapest to send, and the one that skip prefers.

use crate::encoder::Setup;
use crate::encoder::lookahead::{Analysis, Side};

/// What a win of another view counts. Disparity is costlier to send than motion and skips less well, which the
/// look-ahead does not see.
const ACROSS_WEIGHT: f32 = 0.4;

/// Both lists as indices into the picture's links. List 1 is empty for a P picture, and both for an I picture.
pub fn order(setup: &Setup, picture: &Analysis) -> [Vec<usize>; 2] {
    let links = &picture.links;
    let mut wins = vec![0u32; links.len()];
    (0..setup.macroblocks.area()).filter_map(|index| picture.best_link(index)).for_each(|(link, _)| wins[link] += 1);
    let on = |side: Side| (0..links.len()).filter(|&link| links[link].side == side).collect::<Vec<usize>>();
    let (past, future, across) = (on(Side::Past), on(Side::Future), on(Side::Across));
    // Opposite views go to different lists. One without an opposite joins both, to be paired with any other.
    let share = |list: usize| {
        across
            .iter()
            .skip(list)
            .step_by(2)
            .chain(across.last().filter(|_| list == 1 && across.len() % 2 == 1))
            .copied()
            .collect::<Vec<_>>()
    };
    let is_mixed = setup.structure.bi_predicted_keys && !past.is_empty() && !across.is_empty();
    let mut lists = if !future.is_empty() || across.len() > 1 || is_mixed {
        [[past, share(0)].concat(), [future, share(1)].concat()]
    } else {
        [[past, across].concat(), Vec::new()]
    };
    // A nearer picture in time keeps its place before a farther one, which wins only by chance.
    let merit = |link: usize| match links[link].side {
        Side::Across => wins[link] as f32 * ACROSS_WEIGHT,
        _ if link > 0 && links[link - 1].side == links[link].side => 0.0,
        side => on(side).into_iter().map(|link| wins[link]).sum::<u32>() as f32,
    };
    lists.iter_mut().for_each(|list| list.sort_by(|&a, &b| merit(b).total_cmp(&merit(a))));
    if setup.structure.own_view_heads_list_1
        && let Some(own) = lists[1].iter().position(|&link| links[link].side == Side::Future)
    {
        lists[1][..=own].rotate_right(1);
    }
    lists[0].extend(on(Side::Synthesised));
    lists
}
