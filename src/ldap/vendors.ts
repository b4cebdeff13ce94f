/** What differs between directory servers, as one profile each. */
import { type Folding, FOLDINGS } from './folding.js';
import type { ObjectClass, Subschema } from './subschema.js';

export interface Vendor {
  readonly name: 'openldap' | '389' | 'activeDirectory' | 'generic';
  /** Which spellings of a name or value are equal. */
  readonly folding: Folding;
  /** Names an entry for life, through renames. */
  readonly idAttribute: string;
  /** An indexed attribute that holds the entry's own DN, so that one OR reads a batch. */
  readonly dnAttribute?: string;
  /** Given only on request, and some only on base searches. */
  readonly computedAttributes: readonly string[];
  /** Has the subordinate scope. */
  readonly childrenScope: boolean;
  /** Renewed by each write to an entry, and fit for an assertion (RFC 4528). */
  readonly versionAttribute?: string;
  /** Has the increment modification (RFC 4525). */
  readonly increments?: true;
  /** Its Compare operation matches every value as its searches do. */
  readonly reliableCompare?: true;
  /** By attribute key: the value that means "never", for times that cannot be cleared. */
  readonly neverValues?: ReadonlyMap<string, string>;
  /** `memberOf` is a back link of `member`, so the two cannot disagree. */
  readonly derivesMemberOf?: true;
  /** Passwords are set by writing this, in place of RFC 3062. */
  readonly passwordAttribute?: string;
  /** The only attribute that a person's RDN may have. */
  readonly peopleNamedBy?: string;
  /** Sets `modifyTimestamp` on an add too, so that polling need not search by `createTimestamp`. */
  readonly modifyTimestampOnAdd?: true;
  /** Marks base-only attributes in the `searchFlags` of its schema's entries (MS-ADTS 2.2.9). */
  readonly hasSearchFlags?: true;
  /** Whether a server with this subschema may fill a dynamic group's attributes from the group's URL. */
  expandsDynamicGroups?(subschema: Subschema): boolean;
  /** Whether a class is the server's own configuration or infrastructure, rather than the site's data. */
  isSystemClass(objectClass: ObjectClass): boolean;
}

function words(text: string): string[] {
  return text.split(/\s+/);
}

const COMMON_PLUMBING = /^(subentry|ldapsubentry|subschema|glue|referral|changelogentry|pwdpolicy)$/;

const OPENLDAP_PLUMBING = /^(olc|openldaprootdse$|sync(consumer|provider)subentry$)/;
/** Configuration, and the experimental arc of the monitor and access log. */
const OPENLDAP_ARCS = /^(1\.3\.6\.1\.4\.1\.4203\.(1\.12|666)\.|OLcfg)/;

const NETSCAPE_PLUMBING =
  /^(ns|netscape|cos|vlv|automember|mep|dna|pam|password(object|policy)$|(directoryserverfeature|rootdnpluginconfig|rewriterentry|ldapserver|ldapreplica|cirreplicasource)$)/;
/** Netscape's arc, or a name in place of an OID: a site's `costCentre` or `nsfGrant` has neither. */
const NETSCAPE_ARCS = /^2\.16\.840\.1\.113730\.|^(ns|netscape).*-oid$/i;
const NETSCAPE_EVERYDAY = new Set(words('nsperson nsaccount nsorgperson nscontainer nsmemberof'));

/** Microsoft's arc, less the branch that it hands out to customers. */
const MICROSOFT_ARC = /^1\.2\.840\.113556\.(?!1\.8000\.)/;
const MICROSOFT_EVERYDAY = new Set(
  words(`user group computer contact container domain domaindns builtindomain foreignsecurityprincipal
    printqueue volume msds-managedserviceaccount msds-groupmanagedserviceaccount
    msds-delegatedmanagedserviceaccount msexchdynamicdistributionlist securityprincipal mailrecipient`),
);

/** eDirectory's base schema and security services, and OpenDJ's configuration. */
const OTHER_ARCS = /^(2\.16\.840\.1\.113719\.1\.(1|27|31|39|48)|1\.3\.6\.1\.4\.1\.26027)\./;
const OTHER_EVERYDAY = /^(computer|dynamicgroup|dynamicgroupaux|nestedgroupaux|ds-virtual-static-group)$/;

/** Constructed attributes: MS-ADTS 3.1.1.4.5, less the two timestamps, which any search can ask for. */
const CONSTRUCTED = words(`allowedAttributes allowedAttributesEffective allowedChildClasses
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
    idAttribute: 'entryUUID',
    dnAttribute: 'entryDN',
    versionAttribute: 'entryCSN',
    increments: true,
    reliableCompare: true,
    modifyTimestampOnAdd: true,
    // slapd's subschema has the settings of each loaded module. One with no settings at all is not slapd's own.
    expandsDynamicGroups: (subschema) =>
      subschema.attribute('olcDlAttrSet') !== undefined || subschema.attribute('olcDatabase') === undefined,
    computedAttributes: [],
    childrenScope: true,
    isSystemClass: ({ key, oid }) =>
      COMMON_PLUMBING.test(key) || OPENLDAP_PLUMBING.test(key) || OPENLDAP_ARCS.test(oid),
  },
  389: {
    name: '389',
    folding: FOLDINGS[389],
    idAttribute: 'nsUniqueId',
    modifyTimestampOnAdd: true,
    computedAttributes: [],
    childrenScope: false,
    isSystemClass: ({ key, oid }) =>
      COMMON_PLUMBING.test(key) ||
      (NETSCAPE_PLUMBING.test(key) && NETSCAPE_ARCS.test(oid) && !NETSCAPE_EVERYDAY.has(key)),
  },
  activeDirectory: {
    name: 'activeDirectory',
    folding: FOLDINGS.conservative,
    idAttribute: 'objectGUID',
    dnAttribute: 'distinguishedName',
    derivesMemberOf: true,
    passwordAttribute: 'unicodePwd',
    neverValues: new Map([
      ['accountexpires', '9223372036854775807'],
      ...words('lockouttime pwdlastset badpasswordtime lastlogon lastlogoff').map(
        (key) => [key, '0'] as const,
      ),
    ]),
    peopleNamedBy: 'cn',
    hasSearchFlags: true,
    computedAttributes: CONSTRUCTED,
    childrenScope: false,
    isSystemClass: ({ key, oid }) =>
      COMMON_PLUMBING.test(key) || (MICROSOFT_ARC.test(oid) && !MICROSOFT_EVERYDAY.has(key)),
  },
  generic: {
    name: 'generic',
    folding: FOLDINGS.conservative,
    expandsDynamicGroups: (subschema) => subschema.attribute('olcDlAttrSet') !== undefined,
    idAttribute: 'entryUUID',
    computedAttributes: [],
    childrenScope: false,
    isSystemClass: (objectClass) =>
      VENDORS.openldap.isSystemClass(objectClass) ||
      VENDORS[389].isSystemClass(objectClass) ||
      (OTHER_ARCS.test(objectClass.oid) && !OTHER_EVERYDAY.test(objectClass.key)),
  },
};

/** Samba is an Active Directory in all but how it compares text. */
export const SAMBA: Vendor = { ...VENDORS.activeDirectory, folding: FOLDINGS.samba };
