/** The attributes that hold passwords and keys. The gateway never requests, caches, matches or serves them. */
import type { ValueKind } from './value-kinds.js';

/** Names, each followed by its OID where one is known: a server takes the OID even if it shows no schema. */
const SECRETS = [
  // Standard, and OpenLDAP's configuration and overlays
  `userPassword 2.5.4.35 authPassword 1.3.6.1.4.1.4203.1.3.4 userPKCS12 2.16.840.1.113730.3.1.216
  pwdHistory 1.3.6.1.4.1.42.2.27.8.1.20 pKCS8PrivateKey 1.3.6.1.4.1.4203.666.1.60 nisSecretKey
  olcRootPW 1.3.6.1.4.1.4203.1.12.2.3.2.0.9 olcDbCryptKey olcSyncrepl olcDbIDAssertBind olcDbACLBind
  olcDbACLPasswd olcDbPass olcTLSCertificateKey olcBkLloadBindconf oathSecret oathEncKey oathTokenPIN`,
  // The access and change logs repeat the values that were written or deleted, passwords among them
  `reqMod reqOld changes 2.16.840.1.113730.3.1.8
  includedAttributes 1.3.6.1.4.1.36733.2.1.1.6 deletedEntryAttrs`,
  // Samba's schema
  `sambaLMPassword 1.3.6.1.4.1.7165.2.1.24 sambaNTPassword 1.3.6.1.4.1.7165.2.1.25
  sambaPasswordHistory 1.3.6.1.4.1.7165.2.1.54 sambaClearTextPassword 1.3.6.1.4.1.7165.2.1.68
  sambaPreviousClearTextPassword 1.3.6.1.4.1.7165.2.1.69 sambaTrustAuthOutgoing sambaTrustAuthIncoming`,
  // MIT Kerberos and Heimdal
  `krbPrincipalKey 2.16.840.1.113719.1.301.4.39.1 krbPwdHistory 2.16.840.1.113719.1.301.4.44.1
  krbMKey 2.16.840.1.113719.1.301.4.46.1 krbExtraData 2.16.840.1.113719.1.301.4.51.1
  krb5Key 1.3.6.1.4.1.5322.10.1.10 krb5ExtendedAttributes`,
  // 389 DS and FreeIPA
  `passwordHistory 2.16.840.1.113730.3.1.96 nsDS5ReplicaCredentials 2.16.840.1.113730.3.1.582
  nsSymmetricKey 2.16.840.1.113730.3.1.2084 dnaRemoteBindCred 2.16.840.1.113730.3.1.2157 nsslapd-rootpw
  unhashed#user#password nscpEntryWSI ipaNTHash 2.16.840.1.113730.3.8.11.5 ipaNTTrustAuthIncoming
  ipaNTTrustAuthOutgoing ipatokenOTPkey 2.16.840.1.113730.3.8.16.1.8 ipaWrappedKey
  nsslapd-rootdnpw 2.16.840.1.113730.3.1.2208`,
  // Active Directory: MS-ADTS 3.1.1.4.4, then LAPS, BitLocker, managed accounts and roaming credentials
  `unicodePwd 1.2.840.113556.1.4.90 dBCSPwd 1.2.840.113556.1.4.55 ntPwdHistory 1.2.840.113556.1.4.94
  lmPwdHistory 1.2.840.113556.1.4.160 supplementalCredentials 1.2.840.113556.1.4.125
  currentValue 1.2.840.113556.1.4.27 priorValue 1.2.840.113556.1.4.100 pekList 1.2.840.113556.1.4.865
  trustAuthIncoming 1.2.840.113556.1.4.129 trustAuthOutgoing 1.2.840.113556.1.4.135
  initialAuthIncoming 1.2.840.113556.1.4.539 initialAuthOutgoing 1.2.840.113556.1.4.540
  msDS-ExecuteScriptPassword 1.2.840.113556.1.4.1783 unixUserPassword 1.2.840.113556.1.4.1910
  privateKey 1.2.840.113556.1.4.101 linkTrackSecret 1.2.840.113556.1.4.269
  ms-Mcs-AdmPwd 1.2.840.113556.1.8000.2554.50051.45980.28112.18903.35903.6685103.1224907.2.1
  msLAPS-Password 1.2.840.113556.1.6.44.1.2 msLAPS-EncryptedPassword 1.2.840.113556.1.6.44.1.3
  msLAPS-EncryptedPasswordHistory 1.2.840.113556.1.6.44.1.4
  msLAPS-EncryptedDSRMPassword 1.2.840.113556.1.6.44.1.5
  msLAPS-EncryptedDSRMPasswordHistory 1.2.840.113556.1.6.44.1.6
  msFVE-RecoveryPassword 1.2.840.113556.1.4.1964 msFVE-KeyPackage 1.2.840.113556.1.4.1999
  msTPM-OwnerInformation 1.2.840.113556.1.4.1966 msTPM-OwnerInformationTemp 1.2.840.113556.1.4.2108
  msDS-ManagedPassword 1.2.840.113556.1.4.2196 msKds-RootKeyData 1.2.840.113556.1.4.2175
  msPKIDPAPIMasterKeys 1.2.840.113556.1.4.1893 msPKIAccountCredentials 1.2.840.113556.1.4.1894
  msPKI-CredentialRoamingTokens 1.2.840.113556.1.4.2050 msDNS-SigningKeys`,
  // Active Directory: the private keys that sign device certificates, and IPsec's pre-shared keys
  `msDS-IssuerCertificates 1.2.840.113556.1.4.2240 ipsecData 1.2.840.113556.1.4.623`,
  // Oracle's password verifiers. It adds the first to Active Directory's users.
  `orclCommonAttribute orclPasswordVerifier`,
  // Hints and answers that recover a password
  `changePasswordQuestion 1.3.6.1.4.1.6760.6.1.6 inetSubscriberResponse 2.16.840.1.113730.3.1.696
  nsimHint 2.16.840.1.113719.1.39.44.4.12 nsimPasswordReminder 2.16.840.1.113719.1.39.44.4.13
  pwmResponseSet`,
  // OpenDJ and OpenAM
  `ds-cfg-symmetric-key ds-cfg-key-store-pin ds-cfg-trust-store-pin ds-sync-hist
  iplanet-am-user-password-reset-question-answer sunIdentityServerPPEncryptKey sunIdentityServerPPSignKey
  oathDeviceProfiles pushDeviceProfiles kbaInfo`,
  // Zimbra and OpenDKIM
  `zimbraAuthTokens zimbraTwoFactorAuthScratchCodes zimbraTwoFactorAuthTrustedDevices
  zimbraResetPasswordRecoveryCode DKIMKey`,
  // eDirectory
  `2.16.840.1.113719.1.1.4.1.82 nspmPasswordKey 2.16.840.1.113719.1.39.43.4.1
  nspmPassword 2.16.840.1.113719.1.39.43.4.2 nspmDistributionPassword 2.16.840.1.113719.1.39.43.4.3
  nspmPasswordHistory 2.16.840.1.113719.1.39.43.4.4
  nspmPreviousDistributionPassword 2.16.840.1.113719.1.39.43.4.7 passwordsUsed sASLoginConfiguration
  sASLoginConfigurationKey sASSecretStoreData sASSecretStoreKey sASPKIStoreKeys
  sssProxyStoreKey nDSPKIPrivateKeyEC nDSPKIKeyFile nDSPKIKeystore nDSPKISDKeyStruct eDirCloneKeys
  auditAEncryptionKey auditBEncryptionKey auditCurrentEncryptionKey
  EBAServerConfiguration 2.16.840.1.113719.1.1.4.723 rADIUSClient rADIUSProxyTarget`,
];

const KNOWN = new Set(SECRETS.join(' ').toLowerCase().split(/\s+/));

/** How other products and sites name theirs: `radiusPassword`, `totpSecret`, `dkimPrivateKey`, `zimbraPreAuthKey`. */
const SECRET_ENDINGS = [
  /(?:password|passwd|pwd)(?:-?(?:hash|history|verifier|hint|reminder|answer))?/,
  /passphrase|secrets?|credentials?|(?:root|bind)(?:dn)?-?pw/,
  /(?:private|secret|auth|token|api|pre-?shared)-?key|otp-?(?:seed|key)/,
  /(?:secret|security|challenge|recovery|reset|hint|question)-?answers?/,
  /(?:recovery|backup|scratch)-?codes?/,
];

const SECRET_ENDING = new RegExp(`(?:${SECRET_ENDINGS.map(({ source }) => source).join('|')})$`);

/**
 * Whether a lower-case name or OID is that of a secret. A name that only ends like one must also hold text or bytes:
 * `ldapAllowClearTextPassword` is a boolean.
 */
export function isSecretName(name: string, kind: ValueKind): boolean {
  return KNOWN.has(name) || ((kind === 'string' || kind === 'binary') && SECRET_ENDING.test(name));
}
