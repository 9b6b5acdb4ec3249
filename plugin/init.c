// PID 1 of the managed plugin: `init PROGRAM [ARGUMENT...]`.
//
// When PID 1 ends, the kernel kills every process of the plugin, and sshfs mounts die with theirs. So the daemon is
// not PID 1: this is. It holds the socket, starts the daemon again after a crash, and reaps the helpers that the daemon
// left.
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "init.h"

enum {
  FIRST_PAUSE_MS = 100,
  LONGEST_PAUSE_MS = 3200,
  // A daemon that ran for this long did not fail to start, so the pause before the next one is short again.
  STEADY_MS = 10000,
  // Docker kills the plugin 10 s after SIGTERM. Ending the daemon sooner leaves its watchdog time to thaw.
  DAEMON_GRACE_MS = 7000,
  HELPER_GRACE_MS = 1500,
  FOREVER = -1,
  // The daemon ends with this status to have Docker set the whole plugin up again.
  RESTART_PLUGIN = 75,
};

typedef enum { DAEMON_ENDED, ALL_ENDED, STOP_ASKED, TIME_UP } Event;

static sigset_t handled;
static pid_t daemon_pid;
static int daemon_status;

void give_up(const char* step) {
  perror(step);
  exit(1);
}

static long long now_ms(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * 1000LL + now.tv_nsec / 1000000;
}

// Reaps children until `wanted` happens, the time is up, or a stop is asked for.
static Event wait_for(Event wanted, long long limit_ms) {
  long long end = now_ms() + limit_ms;
  for (;;) {
    int status;
    pid_t pid;
    while ((pid = waitpid(-1, &status, WNOHANG)) > 0) {
      if (pid != daemon_pid) continue;
      daemon_pid = 0;
      daemon_status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    }
    if (wanted == DAEMON_ENDED && daemon_pid == 0) return wanted;
    if (wanted == ALL_ENDED && pid < 0 && errno == ECHILD) return wanted;

    long long left = end - now_ms();
    if (limit_ms != FOREVER && left <= 0) return TIME_UP;
    struct timespec timeout = {left / 1000, left % 1000 * 1000000};
    int received = sigtimedwait(&handled, NULL, limit_ms == FOREVER ? NULL : &timeout);
    if (received == SIGTERM || received == SIGINT) return STOP_ASKED;
  }
}

static void start_daemon(char** command, int listener) {
  pid_t pid = fork();
  if (pid == 0) {
    sigprocmask(SIG_UNBLOCK, &handled, NULL);
    pass_socket(listener);
    execv(command[0], command);
    perror(command[0]);
    _exit(127);
  }
  if (pid < 0) perror("init: fork");
  daemon_pid = pid < 0 ? 0 : pid;
}

int main(int count, char** words) {
  if (count < 2) {
    fputs("usage: init PROGRAM [ARGUMENT...]\n", stderr);
    return 2;
  }
  sigemptyset(&handled);
  sigaddset(&handled, SIGCHLD);
  sigaddset(&handled, SIGTERM);
  sigaddset(&handled, SIGINT);
  sigprocmask(SIG_BLOCK, &handled, NULL);
  int listener = open_socket();
  const char* host_root = getenv("TSVOL_HOST_ROOT");
  if (host_root != NULL) follow_host_mounts(host_root);

  for (int pause_ms = FIRST_PAUSE_MS;; pause_ms = pause_ms < LONGEST_PAUSE_MS ? pause_ms * 2 : pause_ms) {
    long long started = now_ms();
    start_daemon(words + 1, listener);
    if (wait_for(DAEMON_ENDED, FOREVER) == STOP_ASKED || daemon_status == RESTART_PLUGIN) break;
    if (now_ms() - started > STEADY_MS) pause_ms = FIRST_PAUSE_MS;
    fprintf(stderr, "init: the daemon ended with status %d, and starts again in %d ms\n", daemon_status, pause_ms);
    // Calls wait through a crash, but not for a daemon that fails at every start.
    if (pause_ms == LONGEST_PAUSE_MS) fail_waiting_calls(listener);
    if (wait_for(TIME_UP, pause_ms) == STOP_ASKED) break;
  }

  if (daemon_pid != 0) kill(daemon_pid, SIGTERM);
  if (wait_for(DAEMON_ENDED, DAEMON_GRACE_MS) != DAEMON_ENDED) kill(daemon_pid, SIGKILL);
  wait_for(ALL_ENDED, HELPER_GRACE_MS);
  return daemon_status;
}
