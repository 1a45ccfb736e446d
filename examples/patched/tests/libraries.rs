//! Published crates that rely on what rayon documents.

use exr::prelude::{Image, ReadChannels, ReadLayers, SpecificChannels, Vec2, WritableImage, read};
use ndarray_slice::{Slice1Ext, ndarray::Array1};
use rayon::prelude::*;
use std::hint::black_box;
use std::io::Cursor;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use testkit::watchdog;
use ts_scheduler::{CancelToken, Cancelled, ThreadPoolBuilder, block_on, uncancellable};

#[test]
fn a_cancelled_sort_of_ndarray_slice_keeps_every_element_once() {
    const LENGTH: usize = 40_000;
    let _watchdog = watchdog();
    // Numbers, so that a duplicate fails the test instead of being freed twice.
    let shuffled = || Array1::from_iter((0..LENGTH).map(|index| index * 7919 % LENGTH));
    let sort = |cancel_at| {
        let (mut array, token, comparisons) = (shuffled(), CancelToken::new(), AtomicUsize::new(0));
        let compare = |a: &usize, b: &usize| {
            if comparisons.fetch_add(1, Relaxed) == cancel_at {
                token.cancel();
            }
            a.cmp(b)
        };
        _ = token.run(|| array.par_sort_by(compare));
        let mut elements = array.to_vec();
        elements.sort_unstable();
        assert!(elements.into_iter().eq(0..LENGTH), "at {cancel_at}");
        comparisons.into_inner()
    };
    let total = sort(usize::MAX);
    // The merges come last.
    (1..=12).for_each(|point| _ = sort(total - point * total / 40));
}

#[test]
fn exr_decodes_to_the_end_under_a_cancelled_token() {
    let _watchdog = watchdog();
    let pixel = |Vec2(x, y): Vec2<usize>| (x as f32, y as f32, 0.5_f32);
    let (image, mut file) = (
        Image::from_channels((256, 256), SpecificChannels::rgb(pixel)),
        Vec::new(),
    );
    image.write().to_buffered(Cursor::new(&mut file)).unwrap();

    let (token, mut decoded) = (CancelToken::new(), None);
    let reader = read()
        .no_deep_data()
        .largest_resolution_level()
        .all_channels();
    let outcome = token.run(|| {
        token.cancel();
        let reader = reader.first_valid_layer().all_attributes();
        decoded = reader.from_buffered(Cursor::new(&file)).ok();
    });
    assert_eq!(outcome, Err(Cancelled));
    assert_eq!(decoded.unwrap().layer_data.size, Vec2(256, 256));
}

#[test]
fn a_lazy_lock_survives_a_cooperative_token_or_inside_uncancellable() {
    fn fill() -> u64 {
        (0..10_000).into_par_iter().sum()
    }
    let _watchdog = watchdog();
    let cases: [(_, fn() -> u64); 2] = [
        (CancelToken::cooperative(), fill),
        (CancelToken::new(), || uncancellable(fill)),
    ];
    for (token, fill) in cases {
        let table = LazyLock::new(fill);
        assert!(token.run(|| (token.cancel(), *table)).is_err());
        assert_eq!(*table, 49_995_000);
    }
}

#[test]
fn a_recursion_under_stacker_may_run_a_par_iter_whose_items_recurse() {
    fn recurse(levels: u32, bottom: &(dyn Fn() -> u32 + Sync)) -> u32 {
        stacker::maybe_grow(64 << 10, 1 << 20, || {
            let frame = black_box([1_u8; 512]);
            let below = (levels.checked_sub(1)).map_or_else(bottom, |n| recurse(n, bottom));
            below + u32::from(black_box(&frame)[0])
        })
    }
    let _watchdog = watchdog();
    // Once this is freed, a new segment can be mapped above the workers' stacks.
    let buffer = black_box(vec![1_u8; 16 << 20]);
    let pool = ThreadPoolBuilder::new().num_threads(2).build().unwrap();
    drop(buffer);
    let items = || {
        (0..16)
            .into_par_iter()
            .map(|_| recurse(19_999, &|| 0))
            .sum()
    };
    for _ in 0..5 {
        assert_eq!(pool.install(|| recurse(999, &items)), 16 * 20_000 + 1000);
    }
}

#[test]
fn the_items_of_a_par_iter_in_a_future_may_take_tokios_locks() {
    let _watchdog = watchdog();
    let pool = ThreadPoolBuilder::new().num_threads(1).enable_tokio();
    let (pool, lock) = (pool.build().unwrap(), tokio::sync::Mutex::new(0));
    let task = async move {
        let item = |_| *futures::executor::block_on(lock.lock()) += 1;
        (0..1000).into_par_iter().for_each(item);
        lock.into_inner()
    };
    assert_eq!(block_on(pool.spawn_future(task)).unwrap(), 1000);
}
