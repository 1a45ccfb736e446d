//! The side queues of a lane, through which its closures start oldest first.

use crate::job::{Fifo, Job};
use std::cell::RefCell;
use std::sync::Arc;

/// The order in which a worker starts the closures that it spawned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    Lifo,
    Fifo,
    /// Oldest first among those that one job spawned, and else newest first. So a batch starts in
    /// order, and a recursion still unfolds depth first.
    FifoWithinBatch,
    /// Oldest first among those of the scope at this address, which has another context than the lane.
    FifoWithinScope(usize),
}

/// The latest queue for each order. A ticket may run any job of its queue, so all jobs in a queue must have the
/// same context.
#[derive(Default)]
pub(super) struct Tickets(RefCell<Vec<Queue>>);

struct Queue {
    fifo: Arc<Fifo>,
    order: Order,
    /// The number of the job that made the batch, or zero for the other orders.
    spawner: u64,
}

impl Tickets {
    /// What to push for a closure that is to start in `order`. `spawner` numbers the running job.
    #[inline]
    pub(super) fn ticket_for(&self, job: Job, order: Order, spawner: u64) -> Job {
        match order {
            Order::Lifo => job,
            Order::FifoWithinBatch => self.queue(job, order, spawner),
            Order::Fifo | Order::FifoWithinScope(_) => self.queue(job, order, 0),
        }
    }

    fn queue(&self, job: Job, order: Order, spawner: u64) -> Job {
        let queues = &mut *self.0.borrow_mut();
        // A queue with no tickets outstanding can be reused for any order or spawner.
        let is_free = |queue: &Queue| Arc::strong_count(&queue.fifo) == 1;
        let index = (queues.iter().rposition(|queue| queue.order == order))
            .or_else(|| queues.iter().rposition(is_free));
        let fits = |queue: &Queue| queue.spawner == spawner || is_free(queue);
        let fifo = (index.map(|index| queues.swap_remove(index)).filter(fits))
            .map_or_else(Arc::default, |queue| queue.fifo);
        let ticket = fifo.ticket_for(job);
        queues.push(Queue {
            fifo,
            order,
            spawner,
        });
        ticket
    }

    /// Undoes [`ticket_for`](Self::ticket_for), for a job that moves to another lane. The ticket of an
    /// earlier batch stays a ticket.
    pub(super) fn redeem(&self, mut job: Job) -> (Job, Order) {
        for queue in self.0.borrow().iter() {
            match queue.fifo.redeem(job) {
                Ok(oldest) => return (oldest, queue.order),
                Err(other) => job = other,
            }
        }
        (job, Order::Lifo)
    }

    /// For a change of context.
    pub(super) fn clear(&self) {
        self.0.borrow_mut().clear();
    }
}
