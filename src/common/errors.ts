/** The errors and warnings that callers and operators see. */

import { hexEscape } from './hex-escape.js';

export type ErrorCode =
  | 'BAD_USER_INPUT'
  | 'UNAUTHENTICATED'
  | 'PASSWORD_CHANGE_REQUIRED'
  | 'FORBIDDEN'
  | 'NOT_FOUND'
  | 'AMBIGUOUS'
  | 'ALREADY_EXISTS'
  | 'CONFLICT'
  | 'CONSTRAINT_VIOLATION'
  | 'CURSOR_EXPIRED'
  | 'SIZE_LIMIT_EXCEEDED'
  | 'LIMIT_EXCEEDED'
  | 'RATE_LIMITED'
  | 'OVERLOADED'
  | 'TIMEOUT'
  | 'DIRECTORY_UNAVAILABLE'
  | 'OUTCOME_UNKNOWN'
  | 'DIRECTORY_ERROR';

export interface ErrorDetails {
  /** The server's result code (RFC 4511, appendix A), when the error is the server's. */
  readonly ldap?: { readonly code: number; readonly name: string };
  /** Where the error is in a DN, filter or cursor, counted in characters from 1. */
  readonly position?: number;
  /** The attribute that a write was refused for. */
  readonly attribute?: string;
  /** The URLs of the servers that a write was referred to (RFC 4511, section 4.1.10). */
  readonly referrals?: readonly string[];
  /** With `RATE_LIMITED`: the seconds to wait. */
  readonly retryAfter?: number;
}

/** An error whose message is written for the caller: it names the cause and the fix. */
export class DirgraphError extends Error {
  override readonly name = 'DirgraphError';
  readonly code: ErrorCode;
  /** graphql-js copies a property of this name into the response. */
  readonly extensions: ErrorDetails & { readonly code: ErrorCode };

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message);
    this.code = code;
    this.extensions = { code, ...details };
  }
}

/** A wrong argument, setting or file. It stops start-up with one plain message for the operator. */
export class SetupError extends Error {
  override readonly name = 'SetupError';
}

export function hasCode(error: unknown, code: ErrorCode): error is DirgraphError {
  return error instanceof DirgraphError && error.code === code;
}

/** Whether an error with this code means that the request's credentials were refused. */
export function isCredentialsError(code: unknown): boolean {
  return code === 'UNAUTHENTICATED' || code === 'PASSWORD_CHANGE_REQUIRED';
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

const MAX_QUOTE_LENGTH = 200;

/** Formats untrusted text for a message: in quotes, with control characters escaped, and truncated if it is long. */
export function quote(text: string): string {
  const cut = text.length > MAX_QUOTE_LENGTH ? `${text.slice(0, MAX_QUOTE_LENGTH)}…` : text;
  return `"${cut.replace(/\p{Cc}/gu, hexEscape)}"`;
}

type WarningCode =
  | 'INVALID_VALUE'
  | 'INVALID_DN'
  | 'REFERRAL'
  | 'UNEXPECTED_TYPE'
  | 'UNKNOWN_NAME'
  | 'INCOMPLETE'
  | 'STALE'
  | 'UNCHECKED';

/** A problem that is reported with the response, but does not fail a field. */
export interface Warning {
  readonly code: WarningCode;
  readonly message: string;
  readonly dn?: string;
}
