#pragma once

// Reports errno for this step, and ends the process.
_Noreturn void give_up(const char* step);

// host-view.c
void follow_host_mounts(const char* view);

// socket.c
int open_socket(void);
// For the daemon's process, between fork and exec.
void pass_socket(int listener);
void fail_waiting_calls(int listener);
