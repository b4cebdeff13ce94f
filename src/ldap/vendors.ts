/** What differs between directory servers, as one profile each. */
import { ACTIVE_DIRECTORY_ACCOUNTS, NEVER_EXPIRES, SAMBA_ACCOUNTS } from './accounts/active-directory.js';
import { DS_389_ACCOUNTS } from './accounts/ds-389.js';
import { PPOLICY_ACCOUNTS } from './accounts/ppolicy.js';
import type { AccountProfile } from './accounts/profile.js';
import { type Folding, FOLDINGS } from './folding.js';
import type { ObjectClass, Subschema } from './subschema.js';
import {
  ACTIVE_DIRECTORY_HINTS,
  DS_389_HINTS,
  GENERIC_HINTS,
  OPENLDAP_HINTS,
  type VendorHints,
} from './vendor-hints.js';

export interface Vendor {
  readonly name: 'openldap' | '389' | 'activeDirectory' | 'generic';
  /** How the server normalises names and values before it compares them. */
  readonly folding: Folding;
  /** The attribute that identifies an entry permanently, even across renames. */
  readonly idAttribute: string;
  /** An indexed attribute that holds the entry's own DN, so that one OR filter can read a batch of entries. */
  readonly dnAttribute?: string;
  /** Attributes that the server computes. It returns them only when named, and some only in base searches. */
  readonly computedAttributes: readonly string[];
  /** Supports the subordinate subtree scope (`children`). */
  readonly childrenScope: boolean;
  /** An attribute that changes with every write to an entry, and can be used in an assertion control (RFC 4528). */
  readonly versionAttribute?: string;
  /** Supports the increment modification (RFC 4525). */
  readonly increments?: true;
  /** Its Compare operation matches every value as its searches do. */
  readonly reliableCompare?: true;
  /** For time attributes that cannot be deleted: the value that means "never", by attribute key. */
  readonly neverValues?: ReadonlyMap<string, string>;
  /** `memberOf` is a back link of `member`, so the two cannot disagree. */
  readonly derivesMemberOf?: true;
  /** Unless it expands dynamic groups, its `memberOf` lists only the groups that hold the entry directly. */
  readonly hasDirectMemberOf?: true;
  /** Passwords are set by writing this attribute, instead of with the password modify operation (RFC 3062). */
  readonly passwordAttribute?: string;
  /** The only attribute that a person's RDN may have. */
  readonly peopleNamedBy?: string;
  /** Sets `modifyTimestamp` on an add too, so that polling need not search by `createTimestamp`. */
  readonly modifyTimestampOnAdd?: true;
  /** Numbers its writes in `uSNChanged`, so that polling can use that instead of timestamps. */
  readonly hasUpdateSequenceNumbers?: true;
  /** Marks base-only attributes in the `searchFlags` of its schema's entries (MS-ADTS 2.2.9). */
  readonly hasSearchFlags?: true;
  /** The bundled definitions that are used when the server's schema is not available. */
  readonly bundledSchema: 'standard' | 'activeDirectory';
  /** The ports of a global catalog, which serves a whole forest beneath the empty base DN. */
  readonly globalCatalogPorts?: readonly number[];
  /** Matches referrals to the server's internal partitions, which hold no people or groups. */
  readonly internalReferrals?: RegExp;
  /**
   * How to find `uniqueMember` values that end in a UID (`dn#'01'B`), where an equality filter on the DN misses
   * them: with an approximate match, or by fetching every entry that has such a value.
   */
  readonly uidLookup?: 'approximate' | 'scan';
  /** Where the server lists its indexes: `olcDbIndex` values, `nsIndex` entries, or `searchFlags` in the schema. */
  readonly indexConfiguration?: 'olcDbIndex' | 'nsIndex' | 'searchFlags';
  /** Its indexes order integers such as `uidNumber` as text, so a range filter must not use them. */
  readonly indexesIntegersAsText?: true;
  readonly accounts: AccountProfile;
  /** It says that a password has expired only to a bind with that password, so saying so proves the password. */
  readonly checksPasswordFirst?: true;
  readonly hints: VendorHints;
  /** Whether a server with this subschema may fill a dynamic group's attributes from the group's URL. */
  expandsDynamicGroups?(subschema: Subschema): boolean;
  /** Whether a class is the server's own configuration or infrastructure, rather than the site's data. */
  isSystemClass(objectClass: ObjectClass): boolean;
}

function words(text: string): string[] {
  return text.split(/\s+/);
}

/** System classes are recognised by name or by OID arc. The `…_DATA_CLASSES` are exceptions that hold a site's data. */
const COMMON_SYSTEM_CLASSES = /^(subentry|ldapsubentry|subschema|glue|referral|changelogentry|pwdpolicy)$/;

const OPENLDAP_SYSTEM_CLASSES = /^(olc|openldaprootdse$|sync(consumer|provider)subentry$)/;
/** The OID arcs of slapd's configuration, and the experimental arc that its monitor and access log use. */
const OPENLDAP_ARCS = /^(1\.3\.6\.1\.4\.1\.4203\.(1\.12|666)\.|OLcfg)/;

const NETSCAPE_SYSTEM_CLASSES =
  /^(ns|netscape|cos|vlv|automember|mep|dna|pam|password(object|policy)$|(directoryserverfeature|rootdnpluginconfig|rewriterentry|ldapserver|ldapreplica|cirreplicasource)$)/;
/** Netscape's OID arc, or a name in place of an OID. A site's own `costCentre` or `nsfGrant` class has neither. */
const NETSCAPE_ARCS = /^2\.16\.840\.1\.113730\.|^(ns|netscape).*-oid$/i;
const NETSCAPE_DATA_CLASSES = new Set(words('nsperson nsaccount nsorgperson nscontainer nsmemberof'));

/** Microsoft's OID arc, except for the branch that it assigns to customers. */
const MICROSOFT_ARC = /^1\.2\.840\.113556\.(?!1\.8000\.)/;
const MICROSOFT_DATA_CLASSES = new Set(
  words(`user group computer contact container domain domaindns builtindomain foreignsecurityprincipal
    printqueue volume msds-managedserviceaccount msds-groupmanagedserviceaccount
    msds-delegatedmanagedserviceaccount msexchdynamicdistributionlist securityprincipal mailrecipient`),
);

/** Active Directory returns references to these with every search from the root of a domain. */
const MICROSOFT_INTERNAL_PARTITIONS =
  /^ldaps?:\/\/[^/]*\/(CN=Schema,)?(CN=Configuration|DC=(Domain|Forest)DnsZones),DC=/i;

/** eDirectory's base schema and security services, and OpenDJ's configuration. */
const OTHER_ARCS = /^(2\.16\.840\.1\.113719\.1\.(1|27|31|39|48)|1\.3\.6\.1\.4\.1\.26027)\./;
const OTHER_DATA_CLASSES = /^(computer|dynamicgroup|dynamicgroupaux|nestedgroupaux|ds-virtual-static-group)$/;

/** Constructed attributes (MS-ADTS 3.1.1.4.5), except for the two timestamps, which any search can request. */
const CONSTRUCTED_ATTRIBUTES = words(`allowedAttributes allowedAttributesEffective allowedChildClasses
  allowedChildClassesEffective aNR attributeTypes canonicalName dITContentRules entryTTL extendedAttributeInfo
  extendedClassInfo fromEntry msDS-Approx-Immed-Subordinates msDS-Auxiliary-Classes msDS-isGC msDS-isRODC
  msDS-IsUserCachableAtRodc msDS-KeyVersionNumber msDS-LocalEffectiveDeletionTime
  msDS-LocalEffectiveRecycleTime msDS-ManagedPassword msds-memberOfTransitive msds-memberTransitive
  msDS-NCReplCursors msDS-NCReplInboundNeighbors msDS-NCReplOutboundNeighbors msDS-parentdistname
  msDS-PrincipalName msDS-QuotaEffective msDS-QuotaUsed msDS-ReplAttributeMetaData msDS-ReplValueMetaData
  msDS-ReplValueMetaDataExt msDS-ResultantPSO msDS-RevealedList msDS-RevealedListBL msDS-SiteName
  msds-tokenGroupNames msds-tokenGroupNamesGlobalAndUniversal msds-tokenGroupNamesNoGCAcceptable
  msDS-TopQuotaUsage msDS-User-Account-Control-Computed msDS-UserPasswordExpiryTimeComputed objectClasses
  parentGUID possibleInferiors primaryGroupToken sDRightsEffective structuralObjectClass subSchemaSubEntry
  tokenGroups tokenGroupsGlobalAndUniversal tokenGroupsNoGCAcceptable`);

export const VENDORS: Record<Vendor['name'], Vendor> = {
  openldap: {
    name: 'openldap',
    folding: FOLDINGS.openldap,
    bundledSchema: 'standard',
    uidLookup: 'approximate',
    indexConfiguration: 'olcDbIndex',
    accounts: PPOLICY_ACCOUNTS,
    checksPasswordFirst: true,
    hints: OPENLDAP_HINTS,
    idAttribute: 'entryUUID',
    dnAttribute: 'entryDN',
    versionAttribute: 'entryCSN',
    increments: true,
    reliableCompare: true,
    hasDirectMemberOf: true,
    modifyTimestampOnAdd: true,
    // slapd's subschema includes the configuration attributes of each loaded module, so `olcDlAttrSet` means that
    // dynlist is loaded. Without `olcDatabase` the subschema did not come from slapd, and proves nothing.
    expandsDynamicGroups: (subschema) =>
      subschema.attribute('olcDlAttrSet') !== undefined || subschema.attribute('olcDatabase') === undefined,
    computedAttributes: [],
    childrenScope: true,
    isSystemClass: ({ key, oid }) =>
      COMMON_SYSTEM_CLASSES.test(key) || OPENLDAP_SYSTEM_CLASSES.test(key) || OPENLDAP_ARCS.test(oid),
  },
  389: {
    name: '389',
    folding: FOLDINGS[389],
    bundledSchema: 'standard',
    uidLookup: 'scan',
    indexConfiguration: 'nsIndex',
    indexesIntegersAsText: true,
    accounts: DS_389_ACCOUNTS,
    checksPasswordFirst: true,
    hints: DS_389_HINTS,
    idAttribute: 'nsUniqueId',
    modifyTimestampOnAdd: true,
    computedAttributes: [],
    childrenScope: false,
    isSystemClass: ({ key, oid }) =>
      COMMON_SYSTEM_CLASSES.test(key) ||
      (NETSCAPE_SYSTEM_CLASSES.test(key) && NETSCAPE_ARCS.test(oid) && !NETSCAPE_DATA_CLASSES.has(key)),
  },
  activeDirectory: {
    name: 'activeDirectory',
    folding: FOLDINGS.conservative,
    bundledSchema: 'activeDirectory',
    globalCatalogPorts: [3268, 3269],
    internalReferrals: MICROSOFT_INTERNAL_PARTITIONS,
    indexConfiguration: 'searchFlags',
    accounts: ACTIVE_DIRECTORY_ACCOUNTS,
    checksPasswordFirst: true,
    hints: ACTIVE_DIRECTORY_HINTS,
    idAttribute: 'objectGUID',
    dnAttribute: 'distinguishedName',
    derivesMemberOf: true,
    hasDirectMemberOf: true,
    passwordAttribute: 'unicodePwd',
    neverValues: new Map([
      ['accountexpires', NEVER_EXPIRES],
      ...words('lockouttime pwdlastset badpasswordtime lastlogon lastlogoff').map(
        (key) => [key, '0'] as const,
      ),
    ]),
    peopleNamedBy: 'cn',
    hasSearchFlags: true,
    hasUpdateSequenceNumbers: true,
    computedAttributes: CONSTRUCTED_ATTRIBUTES,
    childrenScope: false,
    isSystemClass: ({ key, oid }) =>
      COMMON_SYSTEM_CLASSES.test(key) || (MICROSOFT_ARC.test(oid) && !MICROSOFT_DATA_CLASSES.has(key)),
  },
  generic: {
    name: 'generic',
    accounts: PPOLICY_ACCOUNTS,
    hints: GENERIC_HINTS,
    folding: FOLDINGS.conservative,
    bundledSchema: 'standard',
    expandsDynamicGroups: (subschema) => subschema.attribute('olcDlAttrSet') !== undefined,
    idAttribute: 'entryUUID',
    computedAttributes: [],
    childrenScope: false,
    isSystemClass: (objectClass) =>
      VENDORS.openldap.isSystemClass(objectClass) ||
      VENDORS[389].isSystemClass(objectClass) ||
      (OTHER_ARCS.test(objectClass.oid) && !OTHER_DATA_CLASSES.test(objectClass.key)),
  },
};

/** Samba behaves as Active Directory does, except in how it compares text and reads a very short password age. */
export const SAMBA: Vendor = {
  ...VENDORS.activeDirectory,
  folding: FOLDINGS.samba,
  accounts: SAMBA_ACCOUNTS,
};
