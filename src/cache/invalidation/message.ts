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
  readonly viewer: string;
  /** It comes from a change feed, so every replica that has a feed will get one like it. */
  readonly fed: boolean;
}

interface Wire {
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
export function printNotice(notice: InvalidationMessage, feedSelection?: AttributeList): string {
  const { event, viewer, fed } = notice;
  const entry = 'entry' in event && event.entry ? printEntry(event.entry) : undefined;
  return JSON.stringify({
    id: randomBytes(9).toString('base64url'),
    kind: event.kind,
    dns: dnsOf(notice).map((dn) => dn.text),
    scope: event.kind === 'flush' ? event.scope : undefined,
    viewer,
    fed,
    ...(feedSelection && entry ? { selected: { selection: feedSelection.key, entry } } : { entry }),
  } satisfies Wire);
}

/** Undefined for rubbish. */
export function parseNotice(
  line: string,
  subschema: Subschema,
  feedSelection?: AttributeList,
): InvalidationMessage | undefined {
  try {
    const { kind, dns, scope = 'sub', viewer, fed, entry: whole, selected } = JSON.parse(line) as Wire;
    const entry = selected && selected.selection === feedSelection?.key ? selected.entry : whole;
    const bases = dns.map((dn) => subschema.dn(dn));
    const [dn, previousDn] = bases;
    if (dn === undefined) return undefined;
    switch (kind) {
      case 'reset':
        return { event: { kind, bases }, viewer, fed };
      case 'flush':
        return { event: { kind, dn, scope }, viewer, fed };
      case 'added':
      case 'modified':
      case 'moved':
      case 'deleted':
        return { event: { kind, dn, previousDn, entry: parseEntry(entry, subschema) }, viewer, fed };
    }
  } catch {
    return undefined;
  }
}

function printEntry(entry: Entry): string | undefined {
  const bytes = new Packer().entry(entry).finish();
  return bytes.length > MAX_ENTRY_BYTES ? undefined : bytes.toString('base64');
}

function parseEntry(text: string | undefined, subschema: Subschema): Entry | undefined {
  if (text === undefined) return undefined;
  return new Unpacker(Buffer.from(text, 'base64'), subschema).entry();
}
