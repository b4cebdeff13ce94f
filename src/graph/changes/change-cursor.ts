/**
 * The cursor of a change. It is a stored format: see docs/reference/upgrading.md. In base64url, it has these bytes:
 *
 *     version (1) | directory (6) | epoch (6) | caller (4) | rights (4) | position (16) | CRC-32 of the rest (4)
 *
 * The four in the middle are hashes. The position is encrypted with a key that comes from the epoch, because the
 * difference between two positions would count the changes that the caller may not see.
 */

import { createCipheriv, createDecipheriv } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { sha256 } from '../../common/digest.js';
import { DirgraphError } from '../../common/errors.js';
import type { LogPosition } from '../../store/change-log-store.js';

const VERSION = 1;
const [DIRECTORY, EPOCH, CALLER, RIGHTS, POSITION, CHECKSUM, END] = [1, 7, 13, 17, 21, 37, 41];
/** One block is encrypted, for which ECB is the plain cipher. Its last four bytes are zero, which shows a forgery. */
const CIPHER = 'aes-256-ecb';
const NUMBER_BYTES = 6;

export interface CursorScope {
  readonly directoryKey: string;
  readonly epoch: string;
  readonly callerKey: string;
  /** Differs whenever the caller may see other entries or attributes. */
  readonly rightsKey: string;
}

function hashOf(text: string, length: number): Buffer {
  return sha256(text).subarray(0, length);
}

/** A cursor whose form and directory have been checked. */
export class ChangeCursor {
  private constructor(private readonly bytes: Buffer) {}

  /** `name` says where the caller gave it, for the error. */
  static parse(text: string, directoryKey: string, name: string): ChangeCursor {
    const bytes = Buffer.from(text, 'base64url');
    const isWhole =
      bytes.length > 4 &&
      bytes.toString('base64url') === text &&
      bytes.readUInt32BE(bytes.length - 4) === crc32(bytes.subarray(0, -4));
    if (isWhole && (bytes[0] as number) > VERSION)
      throw badCursor(`${name} is a cursor from a later release of dirgraph. Upgrade this gateway`);
    if (!isWhole || bytes[0] !== VERSION || bytes.length !== END)
      throw badCursor(`${name} is not the cursor of a change. Pass one exactly as it was given`);
    const cursor = new ChangeCursor(bytes);
    if (cursor.has(DIRECTORY, EPOCH, directoryKey)) return cursor;
    throw badCursor(
      `${name} is a cursor from another directory, or from a gateway with other ldap settings. Use the gateway that gave it`,
    );
  }

  /** Undefined if the cursor is from another epoch. */
  positionIn(epoch: string): LogPosition | undefined {
    if (!this.has(EPOCH, CALLER, epoch)) return undefined;
    const decipher = createDecipheriv(CIPHER, keyOf(epoch), null).setAutoPadding(false);
    const block = decipher.update(this.bytes.subarray(POSITION, CHECKSUM));
    if (block.readUInt32BE(2 * NUMBER_BYTES) !== 0)
      throw badCursor('The cursor has been altered. Pass one exactly as it was given');
    return { time: block.readUIntBE(0, NUMBER_BYTES), number: block.readUIntBE(NUMBER_BYTES, NUMBER_BYTES) };
  }

  /** Whether it was given to this caller when they had other rights. */
  predatesRights({ callerKey, rightsKey }: Pick<CursorScope, 'callerKey' | 'rightsKey'>): boolean {
    return this.has(CALLER, RIGHTS, callerKey) && !this.has(RIGHTS, POSITION, rightsKey);
  }

  private has(start: number, end: number, text: string): boolean {
    return this.bytes.subarray(start, end).equals(hashOf(text, end - start));
  }
}

/** Makes the function that gives the cursor of each position. */
export function cursorEncoder(scope: CursorScope): (position: LogPosition) => string {
  const head = Buffer.concat([
    Buffer.of(VERSION),
    hashOf(scope.directoryKey, EPOCH - DIRECTORY),
    hashOf(scope.epoch, CALLER - EPOCH),
    hashOf(scope.callerKey, RIGHTS - CALLER),
    hashOf(scope.rightsKey, POSITION - RIGHTS),
  ]);
  const cipher = createCipheriv(CIPHER, keyOf(scope.epoch), null).setAutoPadding(false);
  return ({ time, number }) => {
    const block = Buffer.alloc(CHECKSUM - POSITION);
    block.writeUIntBE(number, block.writeUIntBE(time, 0, NUMBER_BYTES), NUMBER_BYTES);
    const bytes = Buffer.concat([head, cipher.update(block)], END);
    bytes.writeUInt32BE(crc32(bytes.subarray(0, CHECKSUM)), CHECKSUM);
    return bytes.toString('base64url');
  };
}

function keyOf(epoch: string): Buffer {
  return sha256(`cursor key ${epoch}`);
}

function badCursor(message: string): DirgraphError {
  return new DirgraphError(
    'BAD_USER_INPUT',
    `${message}, or start again with no cursor and read everything.`,
  );
}
