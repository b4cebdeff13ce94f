/**
 * What a client sends (RFC 4511, section 4), on ldapts's BER writer. Its message classes cannot take
 * bytes in a comparison or a substring, and its search knows no filter tree but its own.
 */

import { BerWriter, ProtocolOperation, SearchFilter } from 'ldapts';
import type { Scope } from '../ldap/dn.js';
import type { Value } from '../ldap/entry.js';
import { not, present, type Filter } from '../ldap/filter.js';
import type { SearchOptions } from '../directory/directory.js';
import { TAG } from './ber.js';
import type { Control } from './responses.js';

export interface LdapRequest {
  write(writer: RequestWriter): void;
  /** The tag of the message that ends it. */
  readonly answeredBy?: number;
  /** It costs the server no more than abandoning it would. */
  readonly brief?: boolean;
  readonly controls?: readonly Control[] | undefined;
  /** What `log.ldap` may say of it. */
  readonly summary?: {
    operation: string;
    dn?: string;
    scope?: Scope;
    filter?: Filter;
    attribute?: string;
    oid?: string;
  };
}

export interface SearchRequest extends Omit<SearchOptions, 'controls'> {
  readonly base: string;
  readonly scope: Scope;
  readonly filter: Filter;
  readonly attributes: readonly string[];
  readonly sizeLimit?: number;
  readonly controls?: readonly Control[];
}

export const ANY_ENTRY = present('objectClass');

const SCOPES = { base: 0, one: 1, sub: 2, children: 3 };
const DEREFS = { never: 0, searching: 1, finding: 2, always: 3 };
const FILTER_TAGS = {
  and: SearchFilter.and,
  or: SearchFilter.or,
  not: SearchFilter.not,
  substrings: SearchFilter.substrings,
  extensible: SearchFilter.extensibleMatch,
  equal: SearchFilter.equalityMatch,
  approx: SearchFilter.approxMatch,
  gte: SearchFilter.greaterOrEqual,
  lte: SearchFilter.lessOrEqual,
};
const MAX_INT = 2 ** 31 - 1;

class RequestWriter extends BerWriter {
  constructed(tag: number, writeParts: () => void): void {
    this.startSequence(tag);
    writeParts();
    // Ending a sequence above 64 KB moves it up a byte, which ldapts loses if its buffer is just full.
    (this['ensureCapacity'] as (bytes: number) => void)(1);
    this.endSequence();
  }

  value(value: Value, tag = TAG.string): void {
    if (typeof value === 'string') this.writeString(value, tag);
    else this.writeBuffer(value, tag);
  }
}

/** One SEQUENCE, as a message or the value of a control is. */
export function encodeSequence(writeParts: (writer: RequestWriter) => void): Buffer {
  const writer = new RequestWriter();
  writer.constructed(TAG.sequence, () => writeParts(writer));
  return writer.buffer;
}

export function encodeMessage(id: number, request: LdapRequest): Buffer {
  return encodeSequence((writer) => {
    writer.writeInt(id);
    request.write(writer);
    const { controls } = request;
    if (!controls?.length) return;
    writer.constructed(ProtocolOperation.LDAP_CONTROLS, () => {
      for (const { oid, critical, value } of controls) {
        writer.constructed(TAG.sequence, () => {
          writer.value(oid);
          if (critical) writer.writeBoolean(true);
          if (value) writer.value(value);
        });
      }
    });
  });
}

export function bindRequest(name: string, password: string): LdapRequest {
  return bind(name, (writer) => writer.value(password, 0x80));
}

export function saslBindRequest(mechanism: string, credentials: string): LdapRequest {
  return bind('', (writer) =>
    writer.constructed(0xa3, () => writer.writeStringArray([mechanism, credentials])),
  );
}

function bind(name: string, writeAuthentication: (writer: RequestWriter) => void): LdapRequest {
  return {
    answeredBy: ProtocolOperation.LDAP_RES_BIND,
    // A bind cannot be abandoned (4.11).
    brief: true,
    write: (writer) =>
      writer.constructed(ProtocolOperation.LDAP_REQ_BIND, () => {
        writer.writeInt(ProtocolOperation.LDAP_VERSION_3);
        writer.value(name);
        writeAuthentication(writer);
      }),
  };
}

export function searchRequest(search: SearchRequest): LdapRequest {
  return {
    answeredBy: ProtocolOperation.LDAP_RES_SEARCH,
    brief: search.scope === 'base',
    controls: search.controls,
    summary: { operation: 'search', dn: search.base, scope: search.scope, filter: search.filter },
    write: (writer) =>
      writer.constructed(ProtocolOperation.LDAP_REQ_SEARCH, () => {
        writer.value(search.base);
        writer.writeEnumeration(SCOPES[search.scope]);
        writer.writeEnumeration(DEREFS[search.deref ?? 'never']);
        writer.writeInt(Math.min(search.sizeLimit ?? 0, MAX_INT));
        writer.writeInt(Math.min(search.timeLimit ?? 0, MAX_INT));
        writer.writeBoolean(false);
        writeFilter(writer, search.filter);
        // An empty list would mean every attribute (4.5.1.8).
        const attributes = search.attributes.length === 0 ? ['1.1'] : [...search.attributes];
        writer.constructed(TAG.sequence, () => writer.writeStringArray(attributes));
      }),
  };
}

export function compareRequest(dn: string, attribute: string, value: Value): LdapRequest {
  return {
    answeredBy: ProtocolOperation.LDAP_RES_COMPARE,
    summary: { operation: 'compare', dn, attribute },
    write: (writer) =>
      writer.constructed(ProtocolOperation.LDAP_REQ_COMPARE, () => {
        writer.value(dn);
        writer.constructed(TAG.sequence, () => {
          writer.value(attribute);
          writer.value(value);
        });
      }),
  };
}

export function extendedRequest(oid: string): LdapRequest {
  return {
    answeredBy: ProtocolOperation.LDAP_RES_EXTENSION,
    summary: { operation: 'extended', oid },
    write: (writer) =>
      writer.constructed(ProtocolOperation.LDAP_REQ_EXTENSION, () => writer.value(oid, 0x80)),
  };
}

export function abandonRequest(id: number): LdapRequest {
  return { write: (writer) => writer.writeInt(id, ProtocolOperation.LDAP_REQ_ABANDON) };
}

export const UNBIND_REQUEST: LdapRequest = {
  write: (writer) => writer.value('', ProtocolOperation.LDAP_REQ_UNBIND),
};

export function writeFilter(writer: RequestWriter, filter: Filter): void {
  if (filter.kind === 'present') {
    writer.value(filter.attribute, SearchFilter.present);
  } else if ('filters' in filter && filter.filters.length === 0) {
    // Not every server knows the empty forms of RFC 4526.
    writeFilter(writer, filter.kind === 'and' ? ANY_ENTRY : not(ANY_ENTRY));
  } else {
    writer.constructed(FILTER_TAGS[filter.kind], () => writeFilterParts(writer, filter));
  }
}

function writeFilterParts(writer: RequestWriter, filter: Exclude<Filter, { kind: 'present' }>): void {
  switch (filter.kind) {
    case 'and':
    case 'or':
      for (const part of filter.filters) writeFilter(writer, part);
      break;
    case 'not':
      writeFilter(writer, filter.filter);
      break;
    case 'substrings':
      writer.value(filter.attribute);
      writer.constructed(TAG.sequence, () => {
        if (filter.initial !== undefined) writer.value(filter.initial, 0x80);
        for (const part of filter.any) writer.value(part, 0x81);
        if (filter.final !== undefined) writer.value(filter.final, 0x82);
      });
      break;
    case 'extensible':
      if (filter.rule !== undefined) writer.value(filter.rule, 0x81);
      if (filter.attribute !== undefined) writer.value(filter.attribute, 0x82);
      writer.value(filter.value, 0x83);
      if (filter.dnAttributes) writer.writeBoolean(true, 0x84);
      break;
    default:
      writer.value(filter.attribute);
      writer.value(filter.value);
  }
}
