/**
 * Reads the messages that a server sends (RFC 4511, section 4). For why ldapts's parser is not used, see
 * docs/internals/ldap-client.md.
 */

import { ExtendedResponseProtocolOperations, ProtocolOperation } from 'ldapts';
import { MalformedMessage, TAG, type BerCursor } from './ber.js';

export const RESPONSE = {
  entry: ProtocolOperation.LDAP_RES_SEARCH_ENTRY,
  reference: ProtocolOperation.LDAP_RES_SEARCH_REF,
  intermediate: 0x79,
};
const CONTROLS = ProtocolOperation.LDAP_CONTROLS;
const REFERRAL = 0xa3;
const SASL_CREDENTIALS = 0x87;
const RESPONSE_NAME = ExtendedResponseProtocolOperations.oid;
const RESPONSE_VALUE = ExtendedResponseProtocolOperations.value;

export interface Control {
  readonly oid: string;
  readonly critical: boolean;
  readonly value?: Buffer | undefined;
}

export interface LdapMessage {
  readonly id: number;
  readonly tag: number;
  /** Not decoded yet, so that the receiver decodes only what it needs. */
  readonly body: BerCursor;
  readonly controls: readonly Control[];
}

/** The message that ends an operation. */
export interface LdapResult {
  readonly code: number;
  readonly diagnostic: string;
  readonly referrals: readonly string[];
  /** The response value of an extended operation, or the server's credentials in a SASL bind. */
  readonly value: Buffer | undefined;
  readonly controls: readonly Control[];
}

const NO_CONTROLS: readonly Control[] = [];

export function readMessage(contents: BerCursor): LdapMessage {
  const id = contents.integer();
  const tag = contents.peek();
  if (tag === undefined) throw new MalformedMessage('a message with no operation');
  const body = contents.enter(tag);
  const controls = contents.peek() === CONTROLS ? contents.enter(CONTROLS).list(readControl) : NO_CONTROLS;
  return { id, tag, body, controls };
}

/** Whether more messages of the same operation follow this one. */
export function hasMoreToFollow({ tag }: LdapMessage): boolean {
  return tag === RESPONSE.entry || tag === RESPONSE.reference || tag === RESPONSE.intermediate;
}

export function readResult({ body, controls }: LdapMessage): LdapResult {
  const code = body.integer(TAG.enumerated);
  body.text(); // matchedDN
  // Active Directory ends its diagnostics with a newline and a NUL.
  const diagnostic = body.text().replaceAll('\0', '').trim();
  const referrals = body.peek() === REFERRAL ? readUrls(body.enter(REFERRAL)) : [];
  if (body.peek() === RESPONSE_NAME) body.text(RESPONSE_NAME);
  const next = body.peek();
  const value = next === RESPONSE_VALUE || next === SASL_CREDENTIALS ? body.bytes(next) : undefined;
  return { code, diagnostic, referrals, value, controls };
}

export function readUrls(list: BerCursor): string[] {
  return list.list((urls) => urls.text());
}

function readControl(controls: BerCursor): Control {
  const control = controls.enter(TAG.sequence);
  const oid = control.text();
  const critical = control.peek() === TAG.boolean && control.integer(TAG.boolean) !== 0;
  return { oid, critical, value: control.peek() === TAG.string ? control.bytes() : undefined };
}
