import { createHash } from 'node:crypto';
import type { HostKey } from './messages.js';

/** Names a public key in SSH's wire format as `ssh-keygen -l` does. */
export function describeKey(blob: Buffer): HostKey {
  const digest = createHash('sha256').update(blob).digest('base64').replace(/=$/, '');
  return { type: blob.toString('latin1', 4, 4 + blob.readUInt32BE(0)), fingerprint: `SHA256:${digest}` };
}
