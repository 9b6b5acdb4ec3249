// Stands in for the two C library calls through which sshfs does all its talking, and for its look-ups of names.
#define _GNU_SOURCE
#include "preload.h"

#include <dlfcn.h>
#include <endian.h>
#include <grp.h>
#include <pthread.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

ssize_t (*real_writev)(int, const struct iovec*, int);
static ssize_t (*real_read)(int, void*, size_t);
// With two threads reading at once, nothing would tell which request came first.
static pthread_mutex_t reading = PTHREAD_MUTEX_INITIALIZER;

__attribute__((constructor)) static void find_real_calls(void) {
  real_read = dlsym(RTLD_NEXT, "read");
  real_writev = dlsym(RTLD_NEXT, "writev");
}

static void unlock(void* mutex) { pthread_mutex_unlock(mutex); }

ssize_t read(int fd, void* buffer, size_t size) {
  if (!real_read) find_real_calls();
  if (fd != FUSE_FD) return real_read(fd, buffer, size);
  struct fuse_in_header* request = buffer;
  ssize_t got;
  order_leave();
  pthread_mutex_lock(&reading);
  // libfuse ends its threads by cancelling them here.
  pthread_cleanup_push(unlock, &reading);
  got = real_read(fd, buffer, size);
  if (got >= (ssize_t)sizeof *request) order_join(request->opcode);
  pthread_cleanup_pop(1);
  if (got < (ssize_t)sizeof *request) return got;

  int cancellable;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancellable);
  origin_note_request(request);
  order_wait();
  pthread_setcancelstate(cancellable, NULL);
  return got;
}

// The size of the SFTP packet that the parts make up, or 0 if they are not exactly one.
static size_t packet_size(const struct iovec* parts, int count) {
  if (count < 1 || count > MAX_PARTS || parts[0].iov_len < 5) return 0;
  uint32_t length;
  size_t total = 0;
  memcpy(&length, parts[0].iov_base, 4);
  for (int index = 0; index < count; index++) total += parts[index].iov_len;
  return total == 4 + (size_t)be32toh(length) ? total : 0;
}

ssize_t writev(int fd, const struct iovec* parts, int count) {
  if (!real_writev) find_real_calls();
  if (fd == FUSE_FD) order_leave();
  size_t size = fd == RELAY_FD ? packet_size(parts, count) : 0;
  if (!size) return real_writev(fd, parts, count);
  order_note_packet(((const uint8_t*)parts[0].iov_base)[4]);
  return origin_send(parts, count) ? (ssize_t)size : -1;
}

// sshfs looks up names only to read uidfile and gidfile. The daemon has replaced those with the host's numbers, since
// the managed plugin does not have the host's accounts.
struct passwd* getpwnam(const char* number) {
  static struct passwd user;
  user = (struct passwd){.pw_name = (char*)number, .pw_uid = strtoul(number, NULL, 10)};
  return &user;
}

struct group* getgrnam(const char* number) {
  static struct group group;
  group = (struct group){.gr_name = (char*)number, .gr_gid = strtoul(number, NULL, 10)};
  return &group;
}
