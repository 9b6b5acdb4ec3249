import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { replaceFile } from '../../linux/durable.js';
import { ajv, FORMAT_SCHEMA, readRecordFile, toRecordText } from './record-file.js';

/** `docker.json` in a volume's home: what only Docker knows of it, and forgets when its name goes. */
export interface DockerRecord {
  format: number;
  driver: string;
  labels: Record<string, string>;
  options: Record<string, string>;
  /** The volume of another driver that this is a verified copy of, until it has taken that one's place. */
  adoptedFrom?: string;
  /** `tsvol adopt --replace` has found that nothing else needs the original. */
  isReplacing?: boolean;
}

const TEXTS = { type: 'object', additionalProperties: { type: 'string' } };

const isDockerRecord = ajv.compile<DockerRecord>({
  type: 'object',
  required: ['format', 'driver', 'labels', 'options'],
  properties: {
    format: FORMAT_SCHEMA,
    driver: { type: 'string' },
    labels: TEXTS,
    options: TEXTS,
    adoptedFrom: { type: 'string' },
    isReplacing: { type: 'boolean' },
  },
});

export function readDockerRecord(home: string): DockerRecord | undefined {
  if (!existsSync(fileIn(home))) return undefined;
  return readRecordFile(fileIn(home), isDockerRecord, "delete it, which costs only the volume's labels");
}

export function writeDockerRecord(home: string, record: Omit<DockerRecord, 'format'>): Promise<void> {
  return replaceFile(fileIn(home), toRecordText({ ...record, format: 1 }));
}

function fileIn(home: string): string {
  return join(home, 'docker.json');
}
