/** What `dirgraph doctor` advises on each kind of server. Each hint is a list of lines. */

export interface VendorHints {
  /** How to make the server report its changes. */
  readonly changeFeed: readonly string[];
  /** How to raise the size limit of the account with this DN. */
  sizeLimit(bindDn: string): string[];
  /** Whether `ldap.overSizeLimit: split` is worth suggesting as an alternative to raising the limit. */
  readonly suggestsSplit: boolean;
}

export const OPENLDAP_HINTS: VendorHints = {
  changeFeed: [
    'Load the syncprov module, and add to the database:',
    '  overlay syncprov',
    '  index entryCSN,entryUUID eq',
    'Each subordinate database needs them too, unless overlay glue comes before overlay syncprov.',
    'The account must be able to read entryUUID.',
  ],
  sizeLimit: (bindDn) => [
    "Add to the database's entry in cn=config:",
    `  olcLimits: dn.exact="${bindDn}" size.prtotal=unlimited size.unchecked=unlimited`,
  ],
  suggestsSplit: true,
};

export const DS_389_HINTS: VendorHints = {
  changeFeed: ['Let the account run persistent searches, and read nsUniqueId.'],
  sizeLimit: (bindDn) => [
    `Add to the entry ${bindDn}:`,
    ...['nsSizeLimit', 'nsPagedSizeLimit', 'nsLookThroughLimit', 'nsPagedLookThroughLimit'].map(
      (limit) => `  ${limit}: -1`,
    ),
  ],
  suggestsSplit: false,
};

export const ACTIVE_DIRECTORY_HINTS: VendorHints = {
  changeFeed: ['Let the account read the whole domain, and list and read CN=Deleted Objects.'],
  sizeLimit: () => [
    'A domain controller does not limit a paged search. Look for a proxy in between that drops paging.',
  ],
  suggestsSplit: false,
};

export const GENERIC_HINTS: VendorHints = {
  changeFeed: [
    'Turn on content sync (RFC 4533) or persistent search if the server has one; else shorten cache.entryTtl.',
  ],
  sizeLimit: () => ["Raise the size limit for the gateway's account."],
  suggestsSplit: true,
};
