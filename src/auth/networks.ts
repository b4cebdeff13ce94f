import { BlockList, isIP, isIPv6 } from 'node:net';

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return isIPv6(address) ? 'ipv6' : 'ipv4';
}

/** Returns a test for whether an address is in these addresses and ranges. `::ffff:10.0.0.1` counts as `10.0.0.1`. */
export function networkMatcher(networks: readonly string[]): (address: string | undefined) => boolean {
  const list = new BlockList();
  for (const network of networks) {
    const [address = '', bits] = network.split('/');
    if (bits === undefined) list.addAddress(address, familyOf(address));
    else list.addSubnet(address, Number(bits), familyOf(address));
  }
  return (address = '') => isIP(address) !== 0 && list.check(address, familyOf(address));
}

export function isLoopbackHost(host: string): boolean {
  return host === 'localhost' || networkMatcher(['127.0.0.0/8', '::1'])(host);
}

/** The key of a client address in rate limits. For IPv6 it is the /64, all of which one host may use (RFC 8981). */
export function rateLimitAddress(address = 'unknown'): string {
  if (!isIPv6(address)) return address;
  const canonical = new URL(`http://[${address.replace(/%.*/, '')}]`).hostname.slice(1, -1);
  const [head = [], tail = []] = canonical.split('::').map((part) => part.split(':').filter(Boolean));
  const groups = [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  if (groups.slice(0, 6).join() !== '0,0,0,0,0,ffff') return `${groups.slice(0, 4).join(':')}::/64`;
  const mapped = groups.slice(6).map((group) => group.padStart(4, '0'));
  return Buffer.from(mapped.join(''), 'hex').join('.');
}
