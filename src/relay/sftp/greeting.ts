import { encode, FSYNC, FXP, POSIX_RENAME, Reader } from './packets.js';

export const SFTP_VERSION = 3;

/** The extensions that a server's greeting names, in its order, each with its version. */
export type Extensions = Record<string, string>;

/** How OpenSSH's server has begun its greeting since 6.5. Other servers have these in another order, or not at all. */
export const OPENSSH_EXTENSIONS: Extensions = {
  [POSIX_RENAME]: '1',
  'statvfs@openssh.com': '2',
  'fstatvfs@openssh.com': '2',
  'hardlink@openssh.com': '1',
  [FSYNC]: '1',
};

export function readGreeting(greeting: Buffer): Map<string, string> {
  const reader = new Reader(greeting);
  const extensions = new Map<string, string>();
  while (reader.rest().length > 0) extensions.set(reader.string(), reader.string());
  return extensions;
}

/** sshfs is always offered fsync, so that the relay can report a lost write there. */
export function greetingForSshfs(server: Extensions): Buffer {
  return encode(FXP.VERSION, SFTP_VERSION, Object.entries({ ...server, [FSYNC]: '1' }).flat());
}

export function isOpenSsh(extensions: Map<string, string>): boolean {
  const names = [...extensions.keys()];
  return Object.keys(OPENSSH_EXTENSIONS).every((name, index) => names[index] === name);
}
