import { readFileSync } from 'node:fs';

/** Differs after every reboot. */
export function bootId(): string {
  return readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim();
}
