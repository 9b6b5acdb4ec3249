// The plugin's socket, which the init holds so that it exists before the daemon starts and while it starts again.
//
// Docker waits about 12 s for the socket, and then disables the plugin. From there on it makes an empty local volume
// for each name that the plugin had. Node can take longer than that to start on a busy host.
#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "init.h"

// Docker sends all its Gets at once when it starts, and a full queue fails a connection to a unix socket.
enum { BACKLOG = 4096, ACTIVATED_FD = 3 };

int open_socket(void) {
  struct sockaddr_un address = {.sun_family = AF_UNIX, .sun_path = "/run/docker/plugins/tsvol.sock"};
  // Docker has made these. The build's trial run has not.
  mkdir("/run/docker", 0700);
  mkdir("/run/docker/plugins", 0700);
  unlink(address.sun_path);
  int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0);
  mode_t mask = umask(0177);
  if (bind(listener, (struct sockaddr*)&address, sizeof address) != 0 || listen(listener, BACKLOG) != 0) {
    give_up(address.sun_path);
  }
  umask(mask);
  return listener;
}

// As systemd's socket activation does it.
void pass_socket(int listener) {
  char pid[16];
  snprintf(pid, sizeof pid, "%d", getpid());
  if (listener != ACTIVATED_FD && (dup2(listener, ACTIVATED_FD) < 0 || close(listener) != 0)) give_up("init: dup2");
  if (setenv("LISTEN_PID", pid, 1) != 0 || setenv("LISTEN_FDS", "1", 1) != 0) give_up("init: setenv");
}

void fail_waiting_calls(int listener) {
  int connection;
  while ((connection = accept(listener, NULL, NULL)) >= 0) close(connection);
}
