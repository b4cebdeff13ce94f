/**
 * An entry's chain of managers, and a fast test of whether a caller is in it.
 *
 * PERF: each chain carries a 60-bit Bloom filter of its managers' DN keys, which rules out nearly every other caller
 * without reading a DN. Without it, a warm group under a `manager` rule loses 14% of its throughput. The filter can
 * only say no: a hit is always confirmed against the managers themselves, so a false positive grants nothing.
 */

import type { ReadValidity } from '../directory/source.js';
import type { Dn } from '../ldap/dn.js';
import { hashOfDn } from '../ldap/dn-hash.js';
import type { Entry } from '../ldap/entry.js';
import { isOwnEntry } from './same-entry.js';

/** The filter is two integers of 30 bits, because V8 stores integers of that size without allocating. */
const BITS_PER_HALF = 30;

interface BloomBits {
  bloomLow: number;
  bloomHigh: number;
}

/** One entry's managers. A chain is the same for every caller, so requests share it. */
export interface ManagerChain extends BloomBits {
  /** The hash of the entry's own DN key, which rules out `self` for nearly every caller. */
  readonly hash: number;
  /** Nearest first. Undefined until they are loaded. */
  managers: readonly Entry[] | undefined;
  /** Says whether `managers` is still up to date. */
  validity: ReadValidity | undefined;
}

/** A caller, with the hash and Bloom filter bits of their DN key. */
export interface HashedCaller extends Readonly<BloomBits> {
  readonly dn: Dn;
  readonly entryId: string | undefined;
  readonly hash: number;
}

export function hashCaller(dn: Dn, entryId: string | undefined): HashedCaller {
  const hash = hashOfDn(dn);
  const { bloomLow, bloomHigh } = bloomBitsOf(hash);
  return { dn, entryId, hash, bloomLow, bloomHigh };
}

/** The chain of an entry whose managers are not loaded yet. */
export function newManagerChain({ dn }: Entry): ManagerChain {
  return { hash: hashOfDn(dn), managers: undefined, bloomLow: 0, bloomHigh: 0, validity: undefined };
}

export function setManagers(
  chain: ManagerChain,
  managers: readonly Entry[],
  validity: ReadValidity | undefined,
): void {
  const bits = managers.map(({ dn }) => bloomBitsOf(hashOfDn(dn)));
  chain.managers = managers;
  chain.bloomLow = bits.reduce((all, { bloomLow }) => all | bloomLow, 0);
  chain.bloomHigh = bits.reduce((all, { bloomHigh }) => all | bloomHigh, 0);
  chain.validity = validity;
}

export function hasManager(chain: ManagerChain, caller: HashedCaller): boolean {
  const { bloomLow, bloomHigh } = caller;
  if ((chain.bloomLow & bloomLow) !== bloomLow || (chain.bloomHigh & bloomHigh) !== bloomHigh) return false;
  return chain.managers?.some((manager) => isOwnEntry(manager, caller)) ?? false;
}

/** Sets two bits in each half. Their positions are the four lowest digits of the hash in base 30. */
function bloomBitsOf(hash: number): BloomBits {
  const bit = (digit: number): number => 1 << (Math.floor(hash / BITS_PER_HALF ** digit) % BITS_PER_HALF);
  return { bloomLow: bit(0) | bit(1), bloomHigh: bit(2) | bit(3) };
}
