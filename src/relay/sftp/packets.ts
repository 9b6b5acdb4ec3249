/** SFTP version 3. A packet is its length, a type, a request number and fields. */
export const FXP = {
  INIT: 1,
  VERSION: 2,
  OPEN: 3,
  CLOSE: 4,
  READ: 5,
  WRITE: 6,
  LSTAT: 7,
  FSTAT: 8,
  SETSTAT: 9,
  FSETSTAT: 10,
  OPENDIR: 11,
  READDIR: 12,
  REMOVE: 13,
  MKDIR: 14,
  RMDIR: 15,
  REALPATH: 16,
  STAT: 17,
  RENAME: 18,
  READLINK: 19,
  SYMLINK: 20,
  STATUS: 101,
  HANDLE: 102,
  DATA: 103,
  NAME: 104,
  ATTRS: 105,
  EXTENDED: 200,
  EXTENDED_REPLY: 201,
} as const;

/** SFTP has no code for EIO, but sshfs turns any that it does not know into that. */
export const STATUS = {
  OK: 0,
  EOF: 1,
  NO_SUCH_FILE: 2,
  DENIED: 3,
  FAILURE: 4,
  UNSUPPORTED: 8,
  IO_ERROR: 1000,
} as const;
export const OPEN = { READ: 1, WRITE: 2, APPEND: 4, CREATE: 8, TRUNCATE: 16, EXCLUSIVE: 32 } as const;
export const ATTR = { SIZE: 1, OWNER: 2, MODE: 4, TIMES: 8, EXTENDED: 0x8000_0000 } as const;

export const LSETSTAT = 'lsetstat@openssh.com';
export const FSYNC = 'fsync@openssh.com';
export const POSIX_RENAME = 'posix-rename@openssh.com';

export const HEADER_BYTES = 9;

export interface Attributes {
  size?: number;
  uid?: number;
  gid?: number;
  mode?: number;
  /** In whole seconds of the server's clock. */
  mtime?: number;
}

/**
 * A number takes 32 bits and a bigint 64. A string is sent with its length, and holds one byte in each character,
 * since names need not be UTF-8. A buffer is sent as it is.
 */
export type Field = number | bigint | string | Buffer;

export function encode(type: number, id: number, fields: Field[]): Buffer {
  const packet = Buffer.allocUnsafe(fields.reduce<number>((sum, field) => sum + sizeOf(field), HEADER_BYTES));
  packet.writeUInt32BE(packet.length - 4);
  packet[4] = type;
  let at = packet.writeUInt32BE(id, 5);
  for (const field of fields) {
    if (typeof field === 'number') packet.writeUInt32BE(field, at);
    else if (typeof field === 'bigint') packet.writeBigUInt64BE(field, at);
    else if (typeof field === 'string') packet.write(field, packet.writeUInt32BE(field.length, at), 'latin1');
    else packet.set(field, at);
    at += sizeOf(field);
  }
  return packet;
}

export const typeOf = (packet: Buffer): number => packet.readUInt8(4);
export const idOf = (packet: Buffer): number => packet.readUInt32BE(5);
export const statusReply = (code: number): Buffer => encode(FXP.STATUS, 0, [code, '', '']);

/** The code of a status reply, and nothing for any other. */
export function statusOf(reply: Buffer): number | undefined {
  return typeOf(reply) === FXP.STATUS ? new Reader(reply).uint32() : undefined;
}

export function attributesOf(reply: Buffer): Attributes | undefined {
  return typeOf(reply) === FXP.ATTRS ? new Reader(reply).attributes() : undefined;
}

export function handleOf(reply: Buffer): string | undefined {
  return typeOf(reply) === FXP.HANDLE ? new Reader(reply).string() : undefined;
}

export function dataOf(reply: Buffer): Buffer | undefined {
  return typeOf(reply) === FXP.DATA ? new Reader(reply).bytes() : undefined;
}

/** The answer to READLINK or REALPATH. */
export function nameOf(reply: Buffer): string | undefined {
  const reader = new Reader(reply);
  return typeOf(reply) === FXP.NAME && reader.uint32() > 0 ? reader.string() : undefined;
}

/** The S_IFMT bits. */
export function kindOf({ mode = 0 }: Attributes): number {
  return mode & 0o170_000;
}

export class MalformedPacket extends Error {}

/** Reads a packet's fields in turn. */
export class Reader {
  constructor(
    private readonly packet: Buffer,
    public position = HEADER_BYTES,
  ) {}

  uint32(): number {
    return this.packet.readUInt32BE(this.advance(4));
  }

  uint64(): number {
    return this.uint32() * 2 ** 32 + this.uint32();
  }

  bytes(): Buffer {
    return this.packet.subarray(this.advance(this.uint32()), this.position);
  }

  string(): string {
    return this.packet.toString('latin1', this.advance(this.uint32()), this.position);
  }

  /** What has not been read yet. It stays unread. */
  rest(): Buffer {
    return this.packet.subarray(this.position);
  }

  attributes(): Attributes {
    const flags = this.uint32();
    const attributes: Attributes = {};
    if (flags & ATTR.SIZE) attributes.size = this.uint64();
    if (flags & ATTR.OWNER) [attributes.uid, attributes.gid] = [this.uint32(), this.uint32()];
    if (flags & ATTR.MODE) attributes.mode = this.uint32();
    if (flags & ATTR.TIMES) [, attributes.mtime] = [this.uint32(), this.uint32()];
    if (flags & ATTR.EXTENDED) for (let left = 2 * this.uint32(); left > 0; left--) this.bytes();
    return attributes;
  }

  private advance(bytes: number): number {
    const start = this.position;
    if (start + bytes > this.packet.length) throw new MalformedPacket('an SFTP packet ends in the middle of a field');
    this.position += bytes;
    return start;
  }
}

function sizeOf(field: Field): number {
  if (typeof field === 'number') return 4;
  if (typeof field === 'bigint') return 8;
  return typeof field === 'string' ? 4 + field.length : field.length;
}
