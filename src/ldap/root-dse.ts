/** What a server says of itself in its root DSE (RFC 4512, section 5.1). */
import type { Value } from './entry.js';
import { quote, SetupError } from '../common/errors.js';
import { SAMBA, type Vendor, VENDORS } from './vendors.js';

export interface RootDse {
  readonly namingContexts: string[];
  readonly defaultNamingContext?: string;
  readonly subschemaSubentry?: string;
  readonly controls: string[];
  readonly extensions: string[];
  readonly features: string[];
  readonly ldapVersions: number[];
  readonly vendorVersion?: string;
  readonly capabilities: string[];
  readonly saslMechanisms: string[];
  readonly vendor: Vendor;
}

/** Most are operational, so they must be asked for by name. */
export const ROOT_DSE_ATTRIBUTES: readonly string[] = [
  'objectClass',
  'namingContexts',
  'defaultNamingContext',
  'subschemaSubentry',
  'supportedControl',
  'supportedExtension',
  'supportedFeatures',
  'supportedLDAPVersion',
  'supportedCapabilities',
  'supportedSASLMechanisms',
  'vendorName',
  'vendorVersion',
];

/** A domain controller, and Lightweight Directory Services (MS-ADTS 3.1.1.3.4.3). */
const ACTIVE_DIRECTORY = ['1.2.840.113556.1.4.800', '1.2.840.113556.1.4.1851'];

/** Naming contexts that hold a server's internal data: change logs, FreeIPA's certificate authority, configuration. */
const INTERNAL_CONTEXTS =
  /^(cn=(changelog|accesslog|config|monitor|schema)|o=(ipaca|netscaperoot)|(cn=schema,)?cn=configuration,cn=\{.*)$/i;

export function readRootDse(attributes: Iterable<readonly [string, Value]>): RootDse {
  const pairs = [...attributes];
  const all = (wanted: string): string[] =>
    pairs
      .filter(([name]) => name.toLowerCase() === wanted.toLowerCase())
      // Some servers send the NUL that ends a C string.
      .map(([, value]) => value.toString().replace(/\0$/, ''));
  return {
    namingContexts: all('namingContexts'),
    defaultNamingContext: all('defaultNamingContext').find(Boolean),
    subschemaSubentry: all('subschemaSubentry').find(Boolean),
    controls: all('supportedControl'),
    extensions: all('supportedExtension'),
    features: all('supportedFeatures'),
    ldapVersions: all('supportedLDAPVersion')
      .filter((text) => /^\d{1,3}$/.test(text))
      .map(Number),
    vendorVersion: all('vendorVersion').find(Boolean),
    capabilities: all('supportedCapabilities'),
    saslMechanisms: all('supportedSASLMechanisms'),
    vendor: vendorOf(all),
  };
}

function vendorOf(all: (attribute: string) => string[]): Vendor {
  const name = vendorName(all);
  const isSamba = name === 'activeDirectory' && all('vendorName').some((text) => text.startsWith('Samba'));
  return isSamba ? SAMBA : VENDORS[name];
}

function vendorName(all: (attribute: string) => string[]): Vendor['name'] {
  if (all('supportedCapabilities').some((oid) => ACTIVE_DIRECTORY.includes(oid))) return 'activeDirectory';
  if (all('objectClass').some((name) => name.toLowerCase() === 'openldaprootdse')) return 'openldap';
  const product = [...all('vendorName'), ...all('vendorVersion')];
  return product.some((text) => /^(389 Project|(389|Red ?Hat|Fedora|CentOS)-Directory)/i.test(text))
    ? '389'
    : 'generic';
}

/** What to serve when no base DN is set: the server's default naming context, or its only one. */
export function defaultBaseDns({ defaultNamingContext, namingContexts }: RootDse): string[] {
  if (defaultNamingContext !== undefined) return [defaultNamingContext];
  const candidates = namingContexts.filter(
    (context) => context.trim() !== '' && !INTERNAL_CONTEXTS.test(context),
  );
  if (candidates.length === 1) return candidates;
  throw new SetupError(
    candidates.length === 0
      ? 'The server does not say where its entries are. Name the subtree to serve with --base-dn (ldap.baseDn), such as dc=example,dc=com.'
      : `The server has ${candidates.length} naming contexts and no default: ${candidates.map(quote).join(', ')}. Choose one or more with --base-dn (ldap.baseDn).`,
  );
}
