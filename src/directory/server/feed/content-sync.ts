/** Content synchronization (RFC 4533) in its refreshAndPersist mode, from now on. */

import type { Dn } from '../../../ldap/dn.js';
import { DN_ONLY } from '../../selection.js';
import { BerCursor, TAG } from '../ber-cursor.js';
import { partsOf } from '../controls.js';
import { encodeSequence } from '../requests.js';
import { RESPONSE, type Control, type Message } from '../responses.js';
import { RESULT } from '../result-codes.js';
import { failureOf, FeedRefused, type Seen, type Watch } from './watch.js';

export const SYNC_REQUEST = '1.3.6.1.4.1.4203.1.9.1.1';
const SYNC_STATE = '1.3.6.1.4.1.4203.1.9.1.2';
const SYNC_DONE = '1.3.6.1.4.1.4203.1.9.1.3';
const SYNC_INFO = '1.3.6.1.4.1.4203.1.9.1.4';

const MODE = { refreshOnly: 1, refreshAndPersist: 3 };
const STATES = [undefined, 'added', 'changed', 'deleted'] as const;
const INFO = { newCookie: 0x80, refreshDelete: 0xa1, refreshPresent: 0xa2 };
const INTERMEDIATE = { name: 0x80, value: 0x81 };

export async function contentSync(watch: Watch): Promise<never> {
  let refreshing = watch.roots.length;
  const refreshed = (): void => {
    if (--refreshing === 0) watch.options.upToDate();
  };
  return Promise.race(watch.roots.map((root) => follow(watch, root, refreshed)));
}

async function follow(watch: Watch, base: Dn, refreshed: () => void): Promise<never> {
  const controls = [syncRequest(MODE.refreshAndPersist, await presentCookie(watch, base))];
  // What the refresh stage brings is from before the feed is live.
  let persisting = false;
  const onOther = (message: Message): void => {
    const meaning = message.tag === RESPONSE.reference ? 'other' : meaningOf(message);
    if (persisting && meaning === 'other') watch.options.missed();
    if (persisting || meaning !== 'refreshDone') return;
    persisting = true;
    refreshed();
  };
  const look = { base, selection: watch.selection, controls, standing: true, onOther };
  throw failureOf(await watch.search(look, (seen) => persisting && report(watch, seen)), base);
}

/** With no cookie the server would send every entry. A refresh of one entry yields the whole context's. */
async function presentCookie(watch: Watch, base: Dn): Promise<Buffer> {
  const controls = [syncRequest(MODE.refreshOnly)];
  const result = await watch.search({ base, scope: 'base', selection: DN_ONLY, controls }, () => undefined);
  if (result.code !== RESULT.success) throw failureOf(result, base);
  const done = partsOf(result.controls, SYNC_DONE);
  if (done?.peek() !== TAG.string) throw new FeedRefused('the server gave no cookie to start from');
  return done.bytes();
}

function report({ options }: Watch, { entry, whole, controls }: Seen): void {
  const state = partsOf(controls, SYNC_STATE);
  const kind = state && STATES[state.integer(TAG.enumerated)];
  if (!kind || entry.dn.key === '') {
    options.missed();
    return;
  }
  const id = state
    .bytes()
    .toString('hex')
    .replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  options.tell({ kind, id, dn: entry.dn, entry: whole });
}

function meaningOf({ body }: Message): 'nothing' | 'refreshDone' | 'other' {
  if (body.peek() !== INTERMEDIATE.name || body.text(INTERMEDIATE.name) !== SYNC_INFO) return 'nothing';
  const info = new BerCursor(body.bytes(INTERMEDIATE.value));
  const tag = info.peek();
  if (tag === INFO.newCookie) return 'nothing';
  if (tag !== INFO.refreshDelete && tag !== INFO.refreshPresent) return 'other';
  const parts = info.enter(tag);
  if (parts.peek() === TAG.string) parts.bytes();
  return parts.peek() !== TAG.boolean || parts.integer(TAG.boolean) !== 0 ? 'refreshDone' : 'other';
}

function syncRequest(mode: number, cookie?: Buffer): Control {
  const value = encodeSequence((writer) => {
    writer.writeEnumeration(mode);
    if (cookie) writer.value(cookie);
  });
  return { oid: SYNC_REQUEST, critical: true, value };
}
