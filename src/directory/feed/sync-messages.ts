/** The controls and messages of content synchronization (RFC 4533, section 2). */

import { printUuid } from '../../ldap/identifiers.js';
import { BerCursor, TAG } from '../../ldap-client/ber.js';
import { readControlValue } from '../../ldap-client/controls.js';
import { encodeSequence } from '../../ldap-client/request-writer.js';
import type { Control, LdapMessage } from '../../ldap-client/responses.js';

export const SYNC_REQUEST = '1.3.6.1.4.1.4203.1.9.1.1';
const SYNC_STATE = '1.3.6.1.4.1.4203.1.9.1.2';
export const SYNC_DONE = '1.3.6.1.4.1.4203.1.9.1.3';
const SYNC_INFO = '1.3.6.1.4.1.4203.1.9.1.4';

export const MODE = { refreshOnly: 1, refreshAndPersist: 3 };
/** By the state in a Sync State control (section 2.3). */
const STATES = ['present', 'added', 'changed', 'deleted'] as const;
/** The BER tags of the choices in a Sync Info message (section 2.5). */
const INFO = { newCookie: 0x80, refreshDelete: 0xa1, refreshPresent: 0xa2, syncIdSet: 0xa3 };
/** The BER tags of the fields of an intermediate response (RFC 4511, section 4.13). */
const INTERMEDIATE = { name: 0x80, value: 0x81 };

export interface SyncState {
  readonly kind: (typeof STATES)[number];
  readonly id: string;
  readonly cookie: Buffer | undefined;
}

export interface SyncInfo {
  /** The first two end a phase of the refresh stage. The next two list entries by id. */
  readonly kind: 'deletePhaseDone' | 'presentPhaseDone' | 'deleted' | 'present' | 'newCookie';
  readonly cookie: Buffer | undefined;
  /** The refresh stage is over, and the persist stage begins. */
  readonly isRefreshDone?: boolean;
  readonly ids?: readonly string[];
}

export function syncRequest(mode: number, cookie?: Buffer): Control {
  const value = encodeSequence((writer) => {
    writer.writeEnumeration(mode);
    if (cookie) writer.value(cookie);
  });
  return { oid: SYNC_REQUEST, critical: true, value };
}

export function readSyncState(controls: readonly Control[]): SyncState | undefined {
  const parts = readControlValue(controls, SYNC_STATE);
  const kind = parts && STATES[parts.integer(TAG.enumerated)];
  return kind && { kind, id: readId(parts), cookie: readCookie(parts) };
}

/** Undefined for any other intermediate response. */
export function readSyncInfo({ body }: LdapMessage): SyncInfo | undefined {
  if (body.peek() !== INTERMEDIATE.name || body.text(INTERMEDIATE.name) !== SYNC_INFO) return undefined;
  const info = new BerCursor(body.bytes(INTERMEDIATE.value));
  const tag = info.peek() ?? 0;
  if (tag === INFO.newCookie) return { kind: 'newCookie', cookie: Buffer.from(info.bytes(tag)) };
  const parts = info.enter(tag);
  const cookie = readCookie(parts);
  const flag = parts.peek() === TAG.boolean ? parts.integer(TAG.boolean) !== 0 : undefined;
  if (tag === INFO.syncIdSet)
    return { kind: flag ? 'deleted' : 'present', cookie, ids: parts.enter(TAG.set).list(readId) };
  return {
    kind: tag === INFO.refreshPresent ? 'presentPhaseDone' : 'deletePhaseDone',
    cookie,
    isRefreshDone: flag ?? true,
  };
}

/** A copy, so that it does not keep the whole of what the socket read in memory. */
function readCookie(parts: BerCursor): Buffer | undefined {
  return parts.peek() === TAG.string ? Buffer.from(parts.bytes()) : undefined;
}

/** A syncUUID in the form of `entryUUID`. */
function readId(parts: BerCursor): string {
  return printUuid(parts.bytes());
}
