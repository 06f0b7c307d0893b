//! A row of numbers in which the first large enough is found in logarithmic time.

pub(super) struct MaxTree {
    /// Node `n` holds the larger of nodes `2n` and `2n + 1`. The row is the second half.
    nodes: Vec<f64>,
}

impl MaxTree {
    pub fn new(length: usize, value: f64) -> Self {
        let leaves = length.next_power_of_two();
        let mut nodes = vec![f64::NEG_INFINITY; 2 * leaves];
        nodes[leaves..leaves + length].fill(value);
        for node in (1..leaves).rev() {
            nodes[node] = nodes[2 * node].max(nodes[2 * node + 1]);
        }
        Self { nodes }
    }

    pub fn get(&self, place: usize) -> f64 {
        self.nodes[self.leaves() + place]
    }

    pub fn set(&mut self, place: usize, value: f64) {
        let mut node = self.leaves() + place;
        self.nodes[node] = value;
        while node > 1 {
            node /= 2;
            self.nodes[node] = self.nodes[2 * node].max(self.nodes[2 * node + 1]);
        }
    }

    pub fn first_largest(&self) -> usize {
        self.descend(1, self.nodes[1])
    }

    /// The first place, at or after `from`, that holds at least `least`.
    pub fn first_at_least(&self, least: f64, from: usize) -> Option<usize> {
        let mut node = self.leaves() + from;
        while *self.nodes.get(node)? < least {
            // On to the subtree that begins where this one ends.
            node >>= node.trailing_ones();
            if node == 0 {
                return None;
            }
            node += 1;
        }
        Some(self.descend(node, least))
    }

    fn descend(&self, mut node: usize, least: f64) -> usize {
        while node < self.leaves() {
            node = 2 * node + usize::from(self.nodes[2 * node] < least);
        }
        node - self.leaves()
    }

    fn leaves(&self) -> usize {
        self.nodes.len() / 2
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_what_a_scan_finds() {
        let mut random = fastrand::Rng::with_seed(1);
        for length in 1..20 {
            let (mut tree, mut row) = (MaxTree::new(length, 3.0), vec![3.0; length]);
            for _ in 0..200 {
                let (place, value) = (random.usize(..length), f64::from(random.u8(..8)));
                tree.set(place, value);
                row[place] = value;
                let (least, from) = (f64::from(random.u8(..9)), random.usize(..=length));
                let scanned = (from..length).find(|at| row[*at] >= least);
                assert_eq!(tree.first_at_least(least, from), scanned);
                let largest = row
                    .iter()
                    .position(|it| row.iter().all(|other| it >= other));
                assert_eq!(Some(tree.first_largest()), largest);
            }
        }
    }
}
