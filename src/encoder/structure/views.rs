//! Prediction across views.

use std::ops::Deref;

use crate::h264::syntax::ViewId;

/// One view's place among the others.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct View {
    /// Its place among the inputs.
    pub position: usize,
    /// The views that it predicts from, by their places in coding order.
    pub references: Vec<usize>,
    /// The last view that predicts from it, or 0 if none does.
    pub last_user: usize,
}

impl View {
    /// Its references as the subset SPS declares them for each list. JM needs both lists to have as many.
    pub fn inter_view_lists(&self) -> [Vec<usize>; 2] {
        [self.references.clone(), self.references.iter().rev().copied().collect()]
    }
}

/// The views in coding order.
#[derive(Clone, Debug)]
pub struct ViewOrder(Vec<View>);

impl ViewOrder {
    /// Cameras in a line, coded 0, 2, 1, 4, 3 and so on: even ones predict from the even one before, and odd ones
    /// from both sides.
    pub fn line(count: usize, predicted: bool) -> Self {
        let pairs = (1..count).step_by(2).flat_map(|odd| [(odd + 1, vec![odd - 1]), (odd, vec![odd - 1, odd + 1])]);
        let views = std::iter::once((0, vec![])).chain(pairs).filter(|&(position, _)| position < count);
        Self::new(
            views.map(|(position, from)| {
                (position, from.into_iter().filter(|&other| predicted && other < count).collect())
            }),
        )
    }

    /// From each view's position and the positions that it predicts from, in coding order.
    fn new(order: impl Iterator<Item = (usize, Vec<usize>)>) -> Self {
        let mut views: Vec<View> = Vec::new();
        for (position, from) in order {
            let place = |other: usize| {
                views.iter().position(|view| view.position == other).expect("references are coded first")
            };
            let references: Vec<usize> = from.into_iter().map(place).collect();
            for &reference in &references {
                views[reference].last_user = views.len();
            }
            views.push(View { position, references, last_user: 0 });
        }
        Self(views)
    }

    /// The `view_id` of the view that is coded `view`th: its position, so that other decoders, which sort by it,
    /// give the views in order. The base view trades ids with position 0, since JM needs it to have id 0.
    pub fn id(&self, view: usize) -> ViewId {
        let id = match self[view].position {
            _ if view == 0 => 0,
            0 => self[0].position,
            position => position,
        };
        ViewId(id as u16)
    }
}

impl Deref for ViewOrder {
    type Target = [View];

    fn deref(&self) -> &[View] {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn odd_views_follow_both_their_neighbours() {
        let order = ViewOrder::line(6, true);
        let described =
            order.iter().map(|view| (view.position, view.references.iter().map(|&r| order[r].position).collect()));
        let expected = [(0, vec![]), (2, vec![0]), (1, vec![0, 2]), (4, vec![2]), (3, vec![2, 4]), (5, vec![4])];
        assert_eq!(described.collect::<Vec<(usize, Vec<usize>)>>(), expected);
    }
}
