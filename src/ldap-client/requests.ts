/**
 * The requests that read and bind (RFC 4511, section 4), and the message envelope around every request. The request
 * classes are ldapts's wherever those are correct: see docs/internals/ldap-client.md.
 */

import * as ldapts from 'ldapts';
import type { Scope } from '../ldap/dn.js';
import type { Value } from '../ldap/entry.js';
import { present, type Filter } from '../ldap/filter.js';
import { TAG } from './ber.js';
import { encodeSequence, type RequestWriter } from './request-writer.js';
import type { Control } from './responses.js';
import { writeFilter } from './write-filter.js';

const { ProtocolOperation } = ldapts;

/** The `protocolOp` of a message: its tag, and how to write its content. ldapts's request classes have this shape. */
interface RequestBody {
  readonly protocolOperation: number;
  writeMessage(writer: RequestWriter): void;
}

export interface RequestControl extends Control {
  /** Writes the value, in place of `value`. This is how ldapts's controls supply theirs. */
  readonly writeValue?: (writer: RequestWriter) => void;
}

export interface LdapRequest {
  readonly body: RequestBody;
  /** The tag of the response that ends the operation. */
  readonly responseTag: number;
  /** Never send an Abandon for it: it cannot be abandoned, or finishing it costs the server no more. */
  readonly neverAbandon?: boolean;
  readonly controls?: readonly RequestControl[] | undefined;
  /** The parts of the request that `log.ldap` may show. */
  readonly summary?: {
    operation: string;
    dn?: string;
    scope?: Scope;
    filter?: Filter;
    attribute?: string;
    oid?: string;
  };
}

export interface SearchRequest {
  readonly base: string;
  readonly scope: Scope;
  readonly filter: Filter;
  readonly attributes: readonly string[];
  readonly deref?: keyof typeof DEREF_ALIASES;
  readonly sizeLimit?: number;
  /** In seconds. */
  readonly timeLimit?: number;
  readonly controls?: readonly RequestControl[];
}

/** ldapts's request classes require a message ID, but the one that is sent is the one given to `encodeMessage`. */
export const UNUSED_MESSAGE_ID = 0;

/** `(objectClass=*)`, which matches every entry. */
export const ANY_ENTRY = present('objectClass');

const SCOPES = { base: 0, one: 1, sub: 2, children: 3 };
const DEREF_ALIASES = { never: 0, searching: 1, finding: 2, always: 3 };
const MAX_INT = 2 ** 31 - 1;

/**
 * Encodes an LDAPMessage (section 4.1.1). ldapts's `Message.write` can lose the last byte of a large request, and
 * writes a control's criticality even when it is false, which section 5.1 forbids.
 */
export function encodeMessage(id: number, { body, controls }: LdapRequest): Buffer {
  return encodeSequence((writer) => {
    writer.writeInt(id);
    writer.constructed(body.protocolOperation, () => body.writeMessage(writer));
    if (!controls?.length) return;
    writer.constructed(ProtocolOperation.LDAP_CONTROLS, () => {
      for (const { oid, critical, value, writeValue } of controls) {
        writer.constructed(TAG.sequence, () => {
          writer.value(oid);
          if (critical) writer.writeBoolean(true);
          if (writeValue) writeValue(writer);
          else if (value) writer.value(value);
        });
      }
    });
  });
}

export function encodeAbandon(messageId: number, abandonId: number): Buffer {
  return new ldapts.AbandonRequest({ messageId, abandonId }).write();
}

export function encodeUnbind(messageId: number): Buffer {
  return new ldapts.UnbindRequest({ messageId }).write();
}

export function bindRequest(dn: string, password: string): LdapRequest {
  return bind(new ldapts.BindRequest({ messageId: UNUSED_MESSAGE_ID, dn, password }));
}

export function saslBindRequest(mechanism: string, credentials: string): LdapRequest {
  return bind(new ldapts.BindRequest({ messageId: UNUSED_MESSAGE_ID, mechanism, password: credentials }));
}

function bind(body: ldapts.BindRequest): LdapRequest {
  // A bind cannot be abandoned (section 4.11).
  return { body, responseTag: ProtocolOperation.LDAP_RES_BIND, neverAbandon: true };
}

/** ldapts's `SearchRequest` takes only its own filter classes, most of which cannot hold bytes. */
export function searchRequest(search: SearchRequest): LdapRequest {
  const { base, scope, filter, attributes } = search;
  return {
    body: {
      protocolOperation: ProtocolOperation.LDAP_REQ_SEARCH,
      writeMessage(writer) {
        writer.value(base);
        writer.writeEnumeration(SCOPES[scope]);
        writer.writeEnumeration(DEREF_ALIASES[search.deref ?? 'never']);
        writer.writeInt(Math.min(search.sizeLimit ?? 0, MAX_INT));
        writer.writeInt(Math.min(search.timeLimit ?? 0, MAX_INT));
        writer.writeBoolean(false); // typesOnly
        writeFilter(writer, filter);
        // An empty list would mean every attribute, and `1.1` means none (section 4.5.1.8).
        const names = attributes.length === 0 ? ['1.1'] : [...attributes];
        writer.constructed(TAG.sequence, () => writer.writeStringArray(names));
      },
    },
    responseTag: ProtocolOperation.LDAP_RES_SEARCH,
    neverAbandon: scope === 'base',
    controls: search.controls,
    summary: { operation: 'search', dn: base, scope, filter },
  };
}

/** ldapts's `CompareRequest` cannot take bytes. */
export function compareRequest(dn: string, attribute: string, value: Value): LdapRequest {
  return {
    body: {
      protocolOperation: ProtocolOperation.LDAP_REQ_COMPARE,
      writeMessage(writer) {
        writer.value(dn);
        writer.constructed(TAG.sequence, () => {
          writer.value(attribute);
          writer.value(value);
        });
      },
    },
    responseTag: ProtocolOperation.LDAP_RES_COMPARE,
    summary: { operation: 'compare', dn, attribute },
  };
}

export function extendedRequest(oid: string, value?: Buffer): LdapRequest {
  return {
    body: new ldapts.ExtendedRequest({ messageId: UNUSED_MESSAGE_ID, oid, value }),
    responseTag: ProtocolOperation.LDAP_RES_EXTENSION,
    summary: { operation: 'extended', oid },
  };
}
