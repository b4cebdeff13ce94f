/**
 * The code points that each server folds, in hex. Their Unicode tables are decades older than JavaScript's.
 * The ranges were measured on OpenLDAP 2.5, 389 DS 2.3 and Samba 4.17, and test/ldap/folding-contract.ts
 * checks them against those servers. A range may include characters that folding leaves as they are.
 */

/** The capital letters that all three servers fold to lower case. */
export const COMMON_CAPITALS = `
  41-12e 132-18b 18f-19d 1a0-1a4 1a7-1bc 1cd-1ee 1f4 1fa-216 386-38a 38c 38e-3a1 3a3-3ab 3e2-3ee 401-40c
  40e-480 490-4be 4c1-4c3 4c7 4cb 4d0-4ea 4ee-4f4 4f8 531-556 1e00-1e94 1ea0-1ef8 1f08-1f0f 1f18-1f1d
  1f28-1f3f 1f48-1f4d 1f59 1f5b 1f5d 1f5f-1f6f 1fb8-1fbb 1fc8-1fcb 1fd8-1fdb 1fe8-1fec 1ff8-1ffb ff21-ff3a`;

export const MORE_OPENLDAP_CAPITALS = `
  18e-232 3d8-3f4 400-48e 4c5-4ec 500-50e 1f88-1faf 1fbc 1fcc 1ffc 2126 212a-212b 10400-10425`;

export const MORE_389_CAPITALS = `1f88-1faf 1fbc 1fcc 1ffc`;

export const MORE_SAMBA_CAPITALS = `18e-19f 1c4 1c7 1ca 1f1 2160-216f 24b6-24cf`;

/** Where OpenLDAP applies NFKC: Unicode 3.2, less U+F900, U+F901 and all from U+1D60F, which it leaves alone. */
export const OPENLDAP_NORMALIZED = `
  3c-34e 360-374 37a-37e 384-38a 38c 38e-3a1 3a5-3f5 400-486 4c1-4f9 587 591-5a1 5a3-5b9 5bb-5c4 5d0-5ea 5f2
  622-655 670-6ed 711-74a 915-95f 9a1-9a2 9af 9bc-9be 9c7 9cb-9cd 9d7 9dc-9dd 9df a16-a1c a2b a32-a33 a36
  a38 a3c a4d a59-a5b a5e abc acd b21-b22 b3c-b3e b47-b48 b4b-b4d b56-b57 b5c-b5d b92-b94 bbe bc6-bc7
  bca-bcd bd7 c46-c48 c4d c55-c56 cbf-cc2 cc6-cc8 cca-ccd cd5-cd6 d3e d46-d47 d4a-d4d d57 dca dcf dd9-ddf
  e33-e3a e48-e4b eb3-eb9 ec8-ecb edc-edd f0c-f43 f4c-f69 f71-f93 f9c-fb9 fc6 1025-1039 1100-11c2 1714 1734
  17d2 18a9 1e00-1f15 1f18-1f1d 1f20-1f45 1f48-1f4d 1f50-1f57 1f59 1f5b 1f5d 1f5f-1f7d 1f80-1fb4 1fb6-1fc4
  1fc6-1fd3 1fd6-1fdb 1fdd-1fef 1ff2-1ff4 1ff6-1ffe 2000-205f 2070-2071 2074-208e 20a8 20d0-20ea 2100-2139
  213d-2149 2153-217f 2190-232a 2460-2add 2e9f-2ef3 2f00-2fd5 3000-303a 3046-3094 3099-30ff 3131-318e
  3192-319f 3200-321c 3220-3243 3251-327b 3280-32cb 32d0-32fe 3300-3376 337b-33dd 33e0-33fe ac00-d7a3
  f902-fa2d fa30-fa6a fb00-fb06 fb13-fb17 fb1d-fb36 fb38-fb3c fb3e fb40-fb41 fb43-fb44 fb46-fdc7 fdf0-fdfc
  fe20-fe23 fe30-fe44 fe49-fe52 fe54-fe66 fe68-fe6b fe70-fe74 fe76-fefc ff01-ffbe ffc2-ffc7 ffca-ffcf
  ffd2-ffd7 ffda-ffdc ffe0-ffe6 ffe8-ffee 1d157-1d1c0 1d400-1d454 1d456-1d49c 1d49e-1d49f 1d4a2 1d4a5-1d4a6
  1d4a9-1d4ac 1d4ae-1d4b9 1d4bb 1d4bd-1d4c0 1d4c2-1d4c3 1d4c5-1d505 1d507-1d50a 1d50d-1d514 1d516-1d51c
  1d51e-1d539 1d53b-1d53e 1d540-1d544 1d546 1d54a-1d550 1d552-1d60e`;

/** A regular expression's class of these ranges, for the `u` flag. */
export function characterClass(...ranges: string[]): string {
  const escaped = ranges.join(' ').replace(/[\da-f]+/g, '\\u{$&}');
  return `[${escaped.replace(/\s/g, '')}]`;
}
