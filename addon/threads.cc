// Threads that never queue work behind other work. One that has finished waits a while for more, which is cheaper than
// starting another.
#include <chrono>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>

#include "call.h"

namespace {

constexpr std::chrono::seconds kIdleTime(5);

struct Idle {
  std::mutex mutex;
  std::condition_variable wake;
  std::deque<std::function<void()>> tasks;
  size_t threads = 0;
};

// Never destroyed, since threads may be waiting on it when the process exits.
Idle& idle = *new Idle;

void Serve(std::function<void()> task) {
  for (;;) {
    std::exchange(task, nullptr)();
    std::unique_lock lock(idle.mutex);
    idle.threads++;
    bool wanted = idle.wake.wait_for(lock, kIdleTime, [] { return !idle.tasks.empty(); });
    idle.threads--;
    if (!wanted) return;
    task = std::move(idle.tasks.front());
    idle.tasks.pop_front();
  }
}

}  // namespace

void StartOnThread(std::function<void()> task) {
  std::unique_lock lock(idle.mutex);
  if (idle.threads <= idle.tasks.size()) {
    lock.unlock();
    std::thread(Serve, std::move(task)).detach();
    return;
  }
  idle.tasks.push_back(std::move(task));
  lock.unlock();
  idle.wake.notify_one();
}
