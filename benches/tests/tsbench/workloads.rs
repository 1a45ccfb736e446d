//! Answers are really checked.

use testkit::watchdog;
use tsbench::harness::Scale;
use tsbench::runtime::{Rayon, Runtime};
use tsbench::workloads::outside::{Installs, TreeCalls, Trickle};
use tsbench::workloads::recursive::{
    Fib, GameTree, Lattice, LongLeaves, MatrixMultiply, Naps, Queens, ScopeTree, Sort, TreeSum, Uts,
};
use tsbench::workloads::tasks::Tasks;
use tsbench::workloads::{Workload, sample};

fn rejects_work_not_done<W: Workload>(make: impl FnOnce(Scale) -> W) {
    let workload = make(Scale::TINY);
    assert!(
        workload.check(workload.prepare()).is_err(),
        "{}",
        workload.name()
    );
}

#[test]
fn every_workload_rejects_a_run_that_did_nothing() {
    rejects_work_not_done(Fib::new);
    rejects_work_not_done(GameTree::new);
    rejects_work_not_done(Lattice::new);
    rejects_work_not_done(LongLeaves::new);
    rejects_work_not_done(Naps::new);
    rejects_work_not_done(Queens::new);
    rejects_work_not_done(TreeSum::new);
    rejects_work_not_done(TreeSum::cached);
    rejects_work_not_done(Sort::quick);
    rejects_work_not_done(Sort::merge);
    rejects_work_not_done(MatrixMultiply::new);
    rejects_work_not_done(ScopeTree::flat);
    rejects_work_not_done(ScopeTree::nested);
    rejects_work_not_done(Uts::t1);
    rejects_work_not_done(Uts::t3);
    rejects_work_not_done(Installs::new);
    rejects_work_not_done(Trickle::new);
    rejects_work_not_done(TreeCalls::short);
    for calls in TreeCalls::medium(Scale::TINY) {
        rejects_work_not_done(|_| calls);
    }
    for tasks in Tasks::all(Scale::TINY) {
        rejects_work_not_done(|_| tasks);
    }
}

#[test]
fn the_uts_trees_have_their_published_sizes() {
    let _watchdog = watchdog();
    let runtime = Rayon::start(2).unwrap();
    let nodes = |uts| sample(&uts, &runtime).unwrap().operations;
    assert_eq!(nodes(Uts::t1(Scale::default())), Some(4_130_071));
    assert_eq!(nodes(Uts::t3(Scale::default())), Some(4_112_897));
}
