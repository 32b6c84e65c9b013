use std::ops::{Index, IndexMut};

use prefetch_index::prefetch_index;

use crate::PageId;

const NOWHERE: u8 = u8::MAX;

/// `N` doubly linked lists, numbered from 0, and a `T` for each page. A page is in at most one
/// list. Pages join at the back, so the front is the oldest.
pub struct Lists<const N: usize, T = ()> {
    /// Node `l` closes list `l` into a ring, and page `p` is at `N + p`.
    nodes: Vec<Node<T>>,
    lengths: [usize; N],
}

#[derive(Clone, Copy)]
struct Node<T> {
    before: u32,
    after: u32,
    list: u8,
    value: T,
}

impl<T: Default> Node<T> {
    fn alone(at: usize) -> Self {
        Self { before: at as u32, after: at as u32, list: NOWHERE, value: T::default() }
    }
}

impl<const N: usize, T: Copy + Default> Default for Lists<N, T> {
    fn default() -> Self {
        Self { nodes: (0..N).map(Node::alone).collect(), lengths: [0; N] }
    }
}

impl<const N: usize, T: Copy + Default> Lists<N, T> {
    pub fn grow(&mut self, pages: usize) {
        self.nodes.resize(N + pages, Node::alone(0));
    }

    /// As [`Policy::prefetch`](crate::policy::Policy::prefetch).
    #[inline]
    pub fn prefetch(&self, page: PageId) {
        prefetch_index(&self.nodes, N + page.index());
    }

    #[inline]
    pub fn len(&self, list: usize) -> usize {
        self.lengths[list]
    }

    #[inline]
    pub fn list_of(&self, page: PageId) -> Option<usize> {
        let list = self.nodes[N + page.index()].list;
        (list != NOWHERE).then_some(list.into())
    }

    #[inline]
    pub fn contains(&self, page: PageId) -> bool {
        self.list_of(page).is_some()
    }

    #[inline]
    pub fn front(&self, list: usize) -> Option<PageId> {
        Self::page_at(self.nodes[list].after)
    }

    #[inline]
    pub fn back(&self, list: usize) -> Option<PageId> {
        Self::page_at(self.nodes[list].before)
    }

    /// The neighbour towards the back of a page that is in a list.
    #[inline]
    pub fn after(&self, page: PageId) -> Option<PageId> {
        Self::page_at(self.nodes[N + page.index()].after)
    }

    /// The pages of a list, from its front.
    pub fn pages(&self, list: usize) -> impl Iterator<Item = PageId> {
        std::iter::successors(self.front(list), |&page| self.after(page))
    }

    /// The value of every page, in a list or not.
    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.nodes[N..].iter_mut().map(|node| &mut node.value)
    }

    /// Moves a page, from wherever it is, to the back of `list`.
    #[inline(always)]
    pub fn push(&mut self, list: usize, page: PageId) {
        self.remove(page);
        self.link(list, self.nodes[list].before, list as u32, page);
    }

    /// Moves a page into `list`, right after `other`, or else to the front.
    pub fn place_after(&mut self, list: usize, other: Option<PageId>, page: PageId) {
        self.remove(page);
        let before = other.map_or(list, |other| N + other.index());
        self.link(list, before as u32, self.nodes[before].after, page);
    }

    /// Takes the front page out of `list`.
    #[inline]
    pub fn pop(&mut self, list: usize) -> Option<PageId> {
        self.front(list).inspect(|&page| self.remove(page))
    }

    /// Takes a page out of its list, if it is in one. Its value stays.
    #[inline]
    pub fn remove(&mut self, page: PageId) {
        let node = &mut self.nodes[N + page.index()];
        let Node { before, after, list, .. } = *node;
        if list != NOWHERE {
            node.list = NOWHERE;
            self.nodes[before as usize].after = after;
            self.nodes[after as usize].before = before;
            self.lengths[usize::from(list)] -= 1;
        }
    }

    #[inline]
    fn link(&mut self, list: usize, before: u32, after: u32, page: PageId) {
        let at = N + page.index();
        let node = &mut self.nodes[at];
        (node.before, node.after, node.list) = (before, after, list as u8);
        self.nodes[before as usize].after = at as u32;
        self.nodes[after as usize].before = at as u32;
        self.lengths[list] += 1;
    }

    #[inline]
    fn page_at(node: u32) -> Option<PageId> {
        node.checked_sub(N as u32).map(PageId)
    }
}

impl<const N: usize, T> Index<PageId> for Lists<N, T> {
    type Output = T;

    #[inline]
    fn index(&self, page: PageId) -> &T {
        &self.nodes[N + page.index()].value
    }
}

impl<const N: usize, T> IndexMut<PageId> for Lists<N, T> {
    #[inline]
    fn index_mut(&mut self, page: PageId) -> &mut T {
        &mut self.nodes[N + page.index()].value
    }
}
