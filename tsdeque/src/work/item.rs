//! What a work deque can hold.

use std::ptr;

/// A value that fits in one pointer, so that a slot can be an atomic and no read of it races.
///
/// Box anything larger.
pub trait Item: Send + Sized {
    /// Gives up the value for a word that stands for it.
    fn into_word(self) -> *mut ();

    /// Takes the value back.
    ///
    /// # Safety
    ///
    /// `word` came from [`into_word`](Self::into_word) of this type, and is taken back only once.
    unsafe fn from_word(word: *mut ()) -> Self;
}

impl<T: Send> Item for Box<T> {
    #[inline]
    fn into_word(self) -> *mut () {
        Box::into_raw(self).cast()
    }

    #[inline]
    unsafe fn from_word(word: *mut ()) -> Self {
        // SAFETY: the caller passes a pointer from `Box::into_raw`, once.
        unsafe { Box::from_raw(word.cast()) }
    }
}

impl Item for usize {
    #[inline]
    fn into_word(self) -> *mut () {
        ptr::without_provenance_mut(self)
    }

    #[inline]
    unsafe fn from_word(word: *mut ()) -> Self {
        word.addr()
    }
}
