// A pool of threads that wait between loops. A loop takes about a millisecond, and starting a thread for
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

class ThreadPool {
 public:
  // Calls task(0) to task(count - 1), here and on up to `workers` other threads.
  static void run(std::ptrdiff_t count, int workers, std::function<void(std::ptrdiff_t)> task) {
    const auto job = std::make_shared<Job>(count, workers, std::move(task));
    if (workers > 0) local().post(job, workers);
    job->work();
    // A worker that comes late finds nothing left to take, so only begun tasks are waited for.
    while (job->done < count) std::this_thread::yield();
    if (job->failed) std::rethrow_exception(job->error);
  }

  ~ThreadPool() {
    if (mailbox) post(nullptr, 0);
  }

 private:
  struct Job {
    const std::ptrdiff_t count;
    std::atomic<int> vacancies;  // how many more workers may join
    const std::function<void(std::ptrdiff_t)> task;
    std::atomic<std::ptrdiff_t> next{0}, done{0};
    std::atomic<bool> failed{false};
    std::exception_ptr error;

    Job(std::ptrdiff_t count, int workers, std::function<void(std::ptrdiff_t)> task)
        : count(count), vacancies(workers), task(std::move(task)) {}

    void work() {
      for (std::ptrdiff_t at; (at = next++) < count; ++done) try {
          task(at);
        } catch (...) {
          if (!failed.exchange(true)) error = std::current_exception();
        }
    }
  };

  // The latest job. Null means that the workers are to end.
  struct Mailbox {
    std::mutex lock;
    std::condition_variable changed;
    std::shared_ptr<Job> job;
    std::atomic<unsigned> posts{0};
  };

  std::shared_ptr<Mailbox> mailbox;
  int size = 0;

  // Each calling thread has a pool of its own.
  static ThreadPool& local() {
    static thread_local ThreadPool pool;
#ifndef _WIN32
    // A forked child has none of the workers, and one may own the lock. It leaks the mailbox.
    [[maybe_unused]] static const int watching = pthread_atfork(nullptr, nullptr, [] {
      new std::shared_ptr<Mailbox>(std::move(pool.mailbox));
      pool.size = 0;
    });
#endif
    return pool;
  }

  void post(std::shared_ptr<Job> job, int workers) {
    if (!mailbox) mailbox = std::make_shared<Mailbox>();
    {
      const std::lock_guard<std::mutex> guard(mailbox->lock);
      mailbox->job = std::move(job);
      ++mailbox->posts;
    }
    mailbox->changed.notify_all();
    for (; size < workers; ++size) std::thread(serve, mailbox).detach();
  }

  // A worker's life: wait for a job, and join it.
  static void serve(std::shared_ptr<Mailbox> mailbox) {
    using Clock = std::chrono::steady_clock;
    for (unsigned seen = 0;;) {
      // In an iteration the next loop follows sooner than a sleeping thread wakes.
      const auto spin_until = Clock::now() + std::chrono::microseconds(300);
      while (mailbox->posts == seen && Clock::now() < spin_until) std::this_thread::yield();
      std::unique_lock<std::mutex> guard(mailbox->lock);
      mailbox->changed.wait(guard, [&] { return mailbox->posts != seen; });
      seen = mailbox->posts;
      const std::shared_ptr<Job> job = mailbox->job;
      guard.unlock();
      if (!job) return;
      if (job->vacancies-- > 0) job->work();
    }
  }
};
