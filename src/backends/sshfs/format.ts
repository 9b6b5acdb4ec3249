import type { SshfsOptions } from './options.js';

/** Readers of format 1 accept these and drop them, so their records never have one. */
export const DROPPED_IN_FORMAT_1 = `allow_root delay_connect ConnectionAttempts GlobalKnownHostsFile
  PreferredAuthentications PasswordAuthentication PubkeyAuthentication KbdInteractiveAuthentication
  NumberOfPasswordPrompts PubkeyAcceptedAlgorithms`.split(/\s+/);

const UNKNOWN_IN_FORMAT_1 = [
  'ssh_config',
  'HostName',
  'HostKeyAlias',
  'BindAddress',
  'sync',
  'dirsync',
  'no_rofd_flush',
];

export function formatFor(options: SshfsOptions): number {
  return [...DROPPED_IN_FORMAT_1, ...UNKNOWN_IN_FORMAT_1].some((key) => key in options) ? 2 : 1;
}
