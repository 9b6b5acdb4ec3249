// A library that is preloaded into sshfs. It sees what sshfs reads from the kernel and writes to the kernel and the
// relay, and relies on the FUSE and SFTP wire formats and on libfuse serving a request on the thread that read it.
#pragma once
#include <linux/fuse.h>
#include <stdint.h>
#include <sys/uio.h>

#pragma GCC visibility push(hidden)

enum { RELAY_FD = 1, FUSE_FD = 3, LIBRARY_FD = 4, MAX_PARTS = 8 };

extern ssize_t (*real_writev)(int, const struct iovec*, int);

// May change the request before sshfs sees it.
void origin_note_request(struct fuse_in_header* request);
// Sends one whole SFTP packet of at most MAX_PARTS parts. Returns whether it could.
int origin_send(const struct iovec* parts, int count);

// To be called in the order in which the kernel gave the requests out.
void order_join(uint32_t opcode);
void order_wait(void);
void order_note_packet(uint8_t type);
void order_leave(void);

#pragma GCC visibility pop
