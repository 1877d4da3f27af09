//! Looks up the components of one list in another. The two are nearly always in the same order, so each search starts
//! where the last one ended.

#[derive(Default)]
pub(crate) struct Cursor {
    next: usize,
}

impl Cursor {
    /// The index of the item that `matches`. No more than one item may match.
    pub(crate) fn position<T>(&mut self, items: &[T], matches: impl Fn(&T) -> bool) -> Option<usize> {
        let (before, after) = items.split_at(self.next.min(items.len()));
        let index = match after.iter().position(&matches) {
            Some(index) => before.len() + index,
            None => before.iter().position(&matches)?,
        };
        self.next = index + 1;
        Some(index)
    }

    pub(crate) fn find<'a, T>(&mut self, items: &'a [T], matches: impl Fn(&T) -> bool) -> Option<&'a T> {
        self.position(items, matches).map(|index| &items[index])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_are_found_in_any_order() {
        let mut cursor = Cursor::default();
        let found = ['c', 'a', 'x', 'b', 'b'].map(|wanted| cursor.position(&['a', 'b', 'c'], |item| *item == wanted));
        assert_eq!(found, [Some(2), Some(0), None, Some(1), Some(1)]);
        assert_eq!(cursor.position(&['a'], |item| *item == 'a'), Some(0));
    }
}
