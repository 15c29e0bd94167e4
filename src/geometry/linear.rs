//! Small systems of linear equations.

/// The x of `matrix` · x = `right`, by elimination with partial pivoting; `None` if the matrix is singular.
pub fn solve<const N: usize>(mut matrix: [[f64; N]; N], mut right: [f64; N]) -> Option<[f64; N]> {
    for column in 0..N {
        let pivot = (column..N).max_by(|&a, &b| matrix[a][column].abs().total_cmp(&matrix[b][column].abs()))?;
        matrix.swap(column, pivot);
        right.swap(column, pivot);
        let (leader, known) = (matrix[column], right[column]);
        if leader[column].abs() < 1e-12 {
            return None;
        }
        for row in (0..N).filter(|&row| row != column) {
            let factor = matrix[row][column] / leader[column];
            matrix[row].iter_mut().zip(leader).for_each(|(own, leader)| *own -= factor * leader);
            right[row] -= factor * known;
        }
    }
    Some(std::array::from_fn(|row| right[row] / matrix[row][row]))
}
