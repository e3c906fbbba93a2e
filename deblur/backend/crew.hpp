// Threads that wait between loops. A loop takes about a millisecond, and starting a thread for
// each would cost a third of that.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>

#ifndef _WIN32
#include <pthread.h>
#endif

class Crew {
 public:
  // Calls task(0) to task(count - 1), here and on up to `helpers` other threads.
  static void run(std::ptrdiff_t count, int helpers, std::function<void(std::ptrdiff_t)> task) {
    const auto job = std::make_shared<Job>(count, helpers, std::move(task));
    if (helpers > 0) mine().post(job, helpers);
    job->work();
    // A helper that comes late finds nothing left to take, so only begun tasks are waited for.
    while (job->done < count) std::this_thread::yield();
    if (job->failed) std::rethrow_exception(job->error);
  }

  ~Crew() {
    if (board) post(nullptr, 0);
  }

 private:
  struct Job {
    const std::ptrdiff_t count;
    std::atomic<int> places;
    const std::function<void(std::ptrdiff_t)> task;
    std::atomic<std::ptrdiff_t> next{0}, done{0};
    std::atomic<bool> failed{false};
    std::exception_ptr error;

    Job(std::ptrdiff_t count, int helpers, std::function<void(std::ptrdiff_t)> task)
        : count(count), places(helpers), task(std::move(task)) {}

    void work() {
      for (std::ptrdiff_t at; (at = next++) < count; ++done) try {
          task(at);
        } catch (...) {
          if (!failed.exchange(true)) error = std::current_exception();
        }
    }
  };

  // The latest job. None means that the helpers are to end.
  struct Board {
    std::mutex lock;
    std::condition_variable changed;
    std::shared_ptr<Job> job;
    std::atomic<unsigned> posts{0};
  };

  std::shared_ptr<Board> board;
  int size = 0;

  // Each calling thread has a crew of its own.
  static Crew& mine() {
    static thread_local Crew crew;
#ifndef _WIN32
    // A forked child has none of the helpers, and one may have held the lock. It abandons the board.
    [[maybe_unused]] static const int watching = pthread_atfork(nullptr, nullptr, [] {
      new std::shared_ptr<Board>(std::move(crew.board));
      crew.size = 0;
    });
#endif
    return crew;
  }

  void post(std::shared_ptr<Job> job, int helpers) {
    if (!board) board = std::make_shared<Board>();
    {
      const std::lock_guard<std::mutex> guard(board->lock);
      board->job = std::move(job);
      ++board->posts;
    }
    board->changed.notify_all();
    for (; size < helpers; ++size) std::thread(help, board).detach();
  }

  static void help(std::shared_ptr<Board> board) {
    using Clock = std::chrono::steady_clock;
    for (unsigned seen = 0;;) {
      // In an iteration the next loop follows sooner than a sleeping thread wakes.
      const auto patience = Clock::now() + std::chrono::microseconds(300);
      while (board->posts == seen && Clock::now() < patience) std::this_thread::yield();
      std::unique_lock<std::mutex> guard(board->lock);
      board->changed.wait(guard, [&] { return board->posts != seen; });
      seen = board->posts;
      const std::shared_ptr<Job> job = board->job;
      guard.unlock();
      if (!job) return;
      if (job->places-- > 0) job->work();
    }
  }
};
