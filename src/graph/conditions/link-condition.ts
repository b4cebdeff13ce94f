/** The parts of a condition on the entries that a link leads to. See docs/internals/link-conditions.md. */

import type { AttributeType } from '../../ldap/subschema.js';

/** A DN-valued attribute, between entries of two GraphQL types. */
export interface AttributeEdge {
  readonly attribute: AttributeType;
  readonly from: string;
  readonly to: string;
}

/** Which entries count as linked to the one that is tested. */
export interface Traversal {
  /** `membership` leads from a group to its members. */
  readonly edge: AttributeEdge | 'membership';
  /** The edge is followed backwards, as `reports` follows `manager`. */
  readonly isReverse: boolean;
  /** It is followed any number of times. No entry is then linked to itself. */
  readonly nested: boolean;
}

/** A test of the number of linked entries that match. */
export interface CountTest {
  /** Equal only for two that accept the same numbers. */
  readonly name: string;
  accepts(count: number): boolean;
  /** Counting can stop here, as every larger number gives the same result. It is at least 1. */
  readonly enough: number;
}

export const AT_LEAST_ONE: CountTest = { name: 'some', accepts: (count) => count > 0, enough: 1 };
