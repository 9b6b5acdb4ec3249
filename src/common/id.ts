import { randomUUID } from 'node:crypto';

/** 32 random hex digits. */
export function newId(): string {
  return randomUUID().replaceAll('-', '');
}

export function isId(name: string): boolean {
  return /^[0-9a-f]{32}$/.test(name);
}
