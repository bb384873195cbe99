/** A project's name in each of the forms that its files need. */
export interface Names {
  /** For npm, the image and `runService`: `my-shop`. */
  kebab: string;
  /** For the protobuf package and its files: `my_shop`. */
  snake: string;
  /** For the service: `MyShop`. */
  pascal: string;
  /** For environment variables: `MY_SHOP`. */
  upper: string;
}

const MAX_LENGTH = 50;

/** Valid names from any folder's name. They keep its ASCII letters and digits, and start with a letter. */
export function namesOf(folder: string): Names {
  const words: string[] =
    folder
      .normalize("NFKD")
      .replace(/\p{M}/gu, "")
      .replace(/([a-z])([A-Z])/g, "$1 $2")
      .replace(/[^a-zA-Z\d]+/g, " ")
      .trim()
      .slice(0, MAX_LENGTH)
      .toLowerCase()
      .match(/\w+/g) ?? [];
  if (!/^[a-z]/.test(words[0] ?? "")) words.unshift("app");
  return {
    kebab: words.join("-"),
    snake: words.join("_"),
    pascal: words.map((word) => word.charAt(0).toUpperCase() + word.slice(1)).join(""),
    upper: words.join("_").toUpperCase(),
  };
}

/** Puts one project's names in the place of another's. */
export function rename(text: string, from: Names, to: Names): string {
  const forms = new Map((Object.keys(from) as (keyof Names)[]).map((form) => [from[form], to[form]]));
  return text.replace(new RegExp([...forms.keys()].join("|"), "g"), (name) => forms.get(name) ?? name);
}
