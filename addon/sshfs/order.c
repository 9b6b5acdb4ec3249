// Keeps closes in order with the calls that remove and list names.
//
// The kernel reports a last close (RELEASE) after close(2) has returned, and libfuse serves requests side by side. It
// renames a file that it believes open to .fuse_hidden* instead of removing it, and removes that on RELEASE. So a
// removal that overtakes a close shows that name and makes rmdir fail, and a close that overtakes the renaming leaves
// the file on the server for good.
#include <pthread.h>
#include <stddef.h>

#include "preload.h"

enum role { NONE, CLOSES, MAY_HIDE, SEES_NAMES };
enum { FXP_LSTAT = 7, FXP_STAT = 17 };

struct place {
  enum role role;
  int is_hiding;
  struct place* next;
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t shortened = PTHREAD_COND_INITIALIZER;
// Newest first. A request waits only for older ones, which have their threads already, so there is no deadlock.
static struct place* line;
static __thread struct place mine;
// When the mount ends, libfuse may let a thread end with a request that it has read and not served.
static pthread_key_t leaves_at_exit;

static void leave_at_exit(__attribute__((unused)) void* place) { order_leave(); }

__attribute__((constructor)) static void make_key(void) { pthread_key_create(&leaves_at_exit, leave_at_exit); }

static enum role role_of(uint32_t opcode) {
  switch (opcode) {
    case FUSE_RELEASE:
      return CLOSES;
    case FUSE_UNLINK:
    case FUSE_RENAME:
    case FUSE_RENAME2:
      return MAY_HIDE;
    case FUSE_RMDIR:
    case FUSE_READDIR:
    case FUSE_READDIRPLUS:
      return SEES_NAMES;
    default:
      return NONE;
  }
}

void order_join(uint32_t opcode) {
  enum role role = role_of(opcode);
  if (role == NONE) return;
  pthread_setspecific(leaves_at_exit, &mine);
  pthread_mutex_lock(&lock);
  mine = (struct place){.role = role, .next = line};
  line = &mine;
  pthread_mutex_unlock(&lock);
}

static int is_behind(enum role role) {
  for (const struct place* older = mine.next; older; older = older->next) {
    if (older->role == role) return 1;
  }
  return 0;
}

void order_wait(void) {
  if (mine.role == NONE) return;
  pthread_mutex_lock(&lock);
  while (is_behind(mine.role == CLOSES ? MAY_HIDE : CLOSES)) pthread_cond_wait(&shortened, &lock);
  pthread_mutex_unlock(&lock);
}

// Hiding begins with a look for a free name. Any other removal lets closes go on without waiting for the server.
void order_note_packet(uint8_t type) {
  if (type == FXP_LSTAT || type == FXP_STAT) mine.is_hiding = 1;
  if (mine.role == MAY_HIDE && !mine.is_hiding) order_leave();
}

void order_leave(void) {
  if (mine.role == NONE) return;
  pthread_mutex_lock(&lock);
  struct place** link = &line;
  while (*link != &mine) link = &(*link)->next;
  *link = mine.next;
  mine.role = NONE;
  pthread_cond_broadcast(&shortened);
  pthread_mutex_unlock(&lock);
}
