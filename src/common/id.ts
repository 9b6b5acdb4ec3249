import { randomUUID } from 'node:crypto';

export const ID_PATTERN = /^[0-9a-f]{32}$/;

/** 32 random hex digits. */
export function newId(): string {
  return randomUUID().replaceAll('-', '');
}

export function isId(name: string): boolean {
  return ID_PATTERN.test(name);
}
