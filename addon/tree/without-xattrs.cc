// Runs a program to which no file has extended attributes. Debian's rclone answers the question with EIO, for which
// restic leaves the file out.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstddef>
#include <iterator>

#include "commands.h"
#include "report.h"

void RunWithoutXattrs(const Arguments& arguments) {
  sock_filter steps[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_listxattr, 3, 0),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_llistxattr, 2, 0),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_flistxattr, 1, 0),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
      // With no errno, the call returns 0: an empty list.
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO),
  };
  sock_fprog filter = {static_cast<unsigned short>(std::size(steps)), steps};
  Check(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), "prctl");
  Check(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter), "prctl");
  std::vector<char*> words;
  for (const std::string& word : arguments.paths) words.push_back(const_cast<char*>(word.c_str()));
  words.push_back(nullptr);
  Check(execv(arguments.paths.at(0).c_str(), words.data()), "exec");
}
