/** An invalidation, as replicas tell it to each other. */

import { randomBytes } from 'node:crypto';
import type { AttributeList } from '../../directory/attribute-list.js';
import type { Change } from '../../directory/source.js';
import type { Dn, Scope } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import type { Subschema } from '../../ldap/subschema.js';
import { Packer, Unpacker } from '../codec.js';

export interface Flush {
  readonly kind: 'flush';
  readonly dn: Dn;
  readonly scope: Scope;
}

type EntryChange = Exclude<Change, { kind: 'reset' }>;

export interface InvalidationMessage {
  /** A reset names the base DNs of its sender, so that gateways of other directories can pass over it. */
  readonly event: EntryChange | Flush | { readonly kind: 'reset'; readonly bases: readonly Dn[] };
  /** In whose eyes the entry in the event looks as it does. */
  readonly identityKey: string;
  /** It comes from a change feed, so every replica that has a feed will get one like it. */
  readonly fromFeed: boolean;
}

interface WireMessage {
  readonly id: string;
  readonly kind: InvalidationMessage['event']['kind'];
  readonly dns: readonly string[];
  readonly scope?: Scope | undefined;
  readonly viewer: string;
  readonly fed: boolean;
  /** With every attribute but the bulky ones. */
  readonly entry?: string | undefined;
  /** With only the attributes of one selection. To a replica that expects others, it would seem to lack them. */
  readonly selected?: { readonly selection: string; readonly entry: string } | undefined;
}

/** A larger entry is left out, which only makes others drop more. */
const MAX_ENTRY_BYTES = 64 * 1024;

export function dnsOf({ event }: InvalidationMessage): readonly Dn[] {
  if (event.kind === 'reset') return event.bases;
  return event.kind !== 'flush' && event.previousDn ? [event.dn, event.previousDn] : [event.dn];
}

/** One line, never the same twice: a replica knows its own notice by it. */
export function encodeMessage(message: InvalidationMessage, feedAttributes?: AttributeList): string {
  const { event, identityKey, fromFeed } = message;
  const entry = 'entry' in event && event.entry ? encodeEntry(event.entry) : undefined;
  return JSON.stringify({
    id: randomBytes(9).toString('base64url'),
    kind: event.kind,
    dns: dnsOf(message).map((dn) => dn.text),
    scope: event.kind === 'flush' ? event.scope : undefined,
    viewer: identityKey,
    fed: fromFeed,
    ...(feedAttributes && entry ? { selected: { selection: feedAttributes.key, entry } } : { entry }),
  } satisfies WireMessage);
}

/** Undefined for rubbish. */
export function decodeMessage(
  line: string,
  subschema: Subschema,
  feedAttributes?: AttributeList,
): InvalidationMessage | undefined {
  try {
    const {
      kind,
      dns,
      scope = 'sub',
      viewer: identityKey,
      fed: fromFeed,
      entry: fullEntry,
      selected,
    } = JSON.parse(line) as WireMessage;
    const entry = selected && selected.selection === feedAttributes?.key ? selected.entry : fullEntry;
    const bases = dns.map((dn) => subschema.dn(dn));
    const [dn, previousDn] = bases;
    if (dn === undefined) return undefined;
    switch (kind) {
      case 'reset':
        return { event: { kind, bases }, identityKey, fromFeed };
      case 'flush':
        return { event: { kind, dn, scope }, identityKey, fromFeed };
      case 'added':
      case 'modified':
      case 'moved':
      case 'deleted':
        return {
          event: { kind, dn, previousDn, entry: decodeEntry(entry, subschema) },
          identityKey,
          fromFeed,
        };
    }
  } catch {
    return undefined;
  }
}

function encodeEntry(entry: Entry): string | undefined {
  const bytes = new Packer().entry(entry).finish();
  return bytes.length > MAX_ENTRY_BYTES ? undefined : bytes.toString('base64');
}

function decodeEntry(text: string | undefined, subschema: Subschema): Entry | undefined {
  if (text === undefined) return undefined;
  return new Unpacker(Buffer.from(text, 'base64'), subschema).entry();
}
