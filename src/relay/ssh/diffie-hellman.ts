import { createPublicKey, diffieHellman, generateKeyPairSync, type KeyPairKeyObjectResult } from 'node:crypto';

const [INTEGER, BIT_STRING, SEQUENCE] = [0x02, 0x03, 0x30];

/**
 * What ssh2 uses of Node's DiffieHellman class. That class first proves the group's prime, which blocks for minutes at
 * 8192 bits. Key objects skip the proof, and so does OpenSSH: the server's host key signs the group.
 */
export class UncheckedDiffieHellman {
  private readonly pair: KeyPairKeyObjectResult;
  /** The part of a public key's DER that names the group. */
  private readonly group: Buffer;
  private readonly publicValue: Buffer;

  constructor(
    private readonly prime: Buffer,
    private readonly generator: Buffer,
  ) {
    const generate = generateKeyPairSync as (type: string, options: object) => KeyPairKeyObjectResult;
    this.pair = generate('dh', { prime, generator: generator.readUIntBE(0, generator.length) });
    const fields = split(this.pair.publicKey.export({ type: 'spki', format: 'der' })).content;
    const { rest } = split(fields);
    this.group = fields.subarray(0, fields.length - rest.length);
    this.publicValue = split(split(rest).content.subarray(1)).content;
  }

  getPrime = (): Buffer => this.prime;
  getGenerator = (): Buffer => this.generator;
  generateKeys = (): Buffer => this.publicValue;

  /** `theirs` is an SSH mpint, which is also the content of a DER integer. */
  computeSecret(theirs: Buffer): Buffer {
    const key = der(SEQUENCE, this.group, der(BIT_STRING, Buffer.of(0), der(INTEGER, theirs)));
    const publicKey = createPublicKey({ key, type: 'spki', format: 'der' });
    return diffieHellman({ privateKey: this.pair.privateKey, publicKey });
  }
}

function der(tag: number, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  return Buffer.concat([Buffer.of(tag, 0x82, content.length >> 8, content.length & 0xff), content]);
}

/** The content of the first DER element, and what follows it. */
function split(bytes: Buffer): { content: Buffer; rest: Buffer } {
  const first = bytes.readUInt8(1);
  const start = 2 + (first < 0x80 ? 0 : first - 0x80);
  const end = start + (first < 0x80 ? first : bytes.readUIntBE(2, start - 2));
  return { content: bytes.subarray(start, end), rest: bytes.subarray(end) };
}
