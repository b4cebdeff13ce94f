/** The invalidation messages that replicas exchange through the journal, and their encoding. */

import { randomUUID } from 'node:crypto';
import type { AttributeList } from '../../directory/attribute-list.js';
import type { EntryChange, Reset } from '../../directory/source.js';
import type { Dn, Scope } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import type { Subschema } from '../../ldap/subschema.js';
import { Packer, Unpacker } from '../codec.js';

export interface Flush {
  readonly kind: 'flush';
  readonly dn: Dn;
  readonly scope: Scope;
}

export interface InvalidationMessage {
  /** A reset carries its sender's base DNs, so that gateways of other directories can ignore it. */
  readonly event: EntryChange | Flush | (Reset & { readonly bases: readonly Dn[] });
  /** The sender's identity key. The event's entry is as that identity sees it, and another may see other values. */
  readonly identityKey: string;
  /** The event comes from a change feed, so every replica that has a feed will get one like it. */
  readonly fromFeed: boolean;
  /**
   * The sender is of the first release. After a move or a delete it stops looking for renames of the DNs in what it has
   * cached, because it expects every replica to reset.
   */
  readonly expectsReset?: boolean;
  /** When the sender applied it, by `Date.now()`. The first release does not say. */
  readonly sentAt?: number | undefined;
}

/** A message as JSON. Gateways of different releases share a journal, so these field names must not change. */
interface WireMessage {
  readonly id: string;
  readonly kind: InvalidationMessage['event']['kind'];
  readonly dns: readonly string[];
  readonly scope?: Scope | undefined;
  /** `InvalidationMessage.identityKey`. */
  readonly viewer: string;
  /** `InvalidationMessage.fromFeed`. */
  readonly fed: boolean;
  /** The packed entry in base64, if it has every attribute but the bulky ones. */
  readonly entry?: string | undefined;
  /**
   * The packed entry, if it has only the attribute list whose key is `selection`. A replica whose feed reads another
   * list ignores it, or it would take the attributes that were not read for absent.
   */
  readonly selected?: { readonly selection: string; readonly entry: string } | undefined;
  /** The opposite of `InvalidationMessage.expectsReset`. */
  readonly narrow?: true;
  readonly sentAt?: number;
  readonly isLeaf?: boolean | undefined;
  readonly outsideDn?: string | undefined;
  readonly limitedTo?: readonly string[] | undefined;
}

/** A larger entry is omitted. The other replicas then read it from the directory. */
const MAX_ENTRY_BYTES = 64 * 1024;

export function dnsOf({ event }: InvalidationMessage): readonly Dn[] {
  if (event.kind === 'reset') return event.bases;
  return event.kind !== 'flush' && event.previousDn ? [event.dn, event.previousDn] : [event.dn];
}

/**
 * Encodes a message as one line. A random id makes it unique, which is how a replica recognises its own in the
 * journal.
 */
export function encodeMessage(message: InvalidationMessage, feedAttributes?: AttributeList): string {
  const { event, identityKey, fromFeed } = message;
  const entry = 'entry' in event && event.entry ? encodeEntry(event.entry) : undefined;
  return JSON.stringify({
    id: randomUUID(),
    kind: event.kind,
    dns: dnsOf(message).map((dn) => dn.text),
    scope: event.kind === 'flush' ? event.scope : undefined,
    viewer: identityKey,
    fed: fromFeed,
    narrow: true,
    sentAt: Date.now(),
    isLeaf: 'isLeaf' in event ? event.isLeaf : undefined,
    outsideDn: 'outsideDn' in event ? event.outsideDn?.text : undefined,
    limitedTo: event.kind === 'reset' ? event.limitedTo?.map((dn) => dn.text) : undefined,
    ...(feedAttributes && entry ? { selected: { selection: feedAttributes.key, entry } } : { entry }),
  } satisfies WireMessage);
}

/** Undefined if the line is not a valid message. */
export function decodeMessage(
  line: string,
  subschema: Subschema,
  feedAttributes?: AttributeList,
): InvalidationMessage | undefined {
  try {
    const wire = JSON.parse(line) as WireMessage;
    const event = toEvent(wire, subschema, feedAttributes);
    const { viewer, fed, narrow, sentAt } = wire;
    return event && { event, identityKey: viewer, fromFeed: fed, expectsReset: !narrow, sentAt };
  } catch {
    return undefined;
  }
}

function toEvent(
  { kind, dns, scope = 'sub', entry: fullEntry, selected, isLeaf, outsideDn, limitedTo }: WireMessage,
  subschema: Subschema,
  feedAttributes: AttributeList | undefined,
): InvalidationMessage['event'] | undefined {
  const bases = dns.map((dn) => subschema.dn(dn));
  const [dn, previousDn] = bases;
  if (dn === undefined) return undefined;
  switch (kind) {
    case 'reset':
      return { kind, bases, limitedTo: limitedTo?.map((text) => subschema.dn(text)) };
    case 'flush':
      return { kind, dn, scope };
    case 'added':
    case 'modified':
    case 'moved':
    case 'deleted': {
      const entry = selected && selected.selection === feedAttributes?.key ? selected.entry : fullEntry;
      return {
        kind,
        dn,
        previousDn,
        entry: decodeEntry(entry, subschema),
        isLeaf,
        outsideDn: outsideDn === undefined ? undefined : subschema.dn(outsideDn),
      };
    }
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
