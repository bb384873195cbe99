import { join } from "node:path";
import { loadProto } from "wirebeat";
import { folderWith, GOOGLE } from "./protos.js";
import { VALIDATE } from "./rules.js";

const imports = (folder: string, names: string) => names.replace(/\w+/g, (name) => `import "${folder}/${name}.proto";`);

/** Every kind of REST route, and every kind of value that JSON has a form for. */
const LIBRARY = `syntax = "proto3"; package library.v1;
  ${imports("google/api", "annotations field_behavior httpbody")} ${imports("buf/validate", "validate")}
  ${imports("google/protobuf", "any duration empty field_mask struct timestamp wrappers")}
  // Lends books.
  service Library {
    // Finds one book.
    rpc GetBook(GetBookRequest) returns (Book) {
      option (google.api.http) = {
        get: "/v1/{name=shelves/*/books/*}"
        additional_bindings { get: "/v1/books/{name}" }
        additional_bindings { get: "/v1/books/{name}/pages" response_body: "pages" }
        additional_bindings { get: "/v1/books/{name}/added" response_body: "added_at" }
        additional_bindings { get: "/v1/books/{name}/sequel" response_body: "sequel" }
      };
    }
    rpc CreateBook(CreateBookRequest) returns (Book) {
      option (google.api.http) = { post: "/v1/{parent=shelves/*}/books" body: "book" };
    }
    rpc UpdateBook(UpdateBookRequest) returns (Book) {
      option (google.api.http) = { patch: "/v1/{book.name=shelves/*/books/*}" body: "book" };
    }
    rpc DeleteBook(GetBookRequest) returns (google.protobuf.Empty) {
      option deprecated = true;
      option (google.api.http) = { delete: "/v1/{name=shelves/*/books/*}" };
    }
    rpc LendBook(LendBookRequest) returns (LendBookRequest) {
      option (google.api.http) = { post: "/v1/{name=shelves/*/books/*}:lend" body: "*" };
    }
    rpc Search(Query) returns (Query) { option (google.api.http) = { get: "/v1/floors/{floor}/books" }; }
    rpc WatchBooks(GetBookRequest) returns (stream Book) { option (google.api.http) = { get: "/v1/books/{name}:watch" }; }
    rpc ImportBooks(stream Book) returns (Query) { option (google.api.http) = { post: "/v1/books:import" body: "*" }; }
    rpc PutCover(Cover) returns (google.api.HttpBody) {
      option (google.api.http) = { put: "/v1/covers/{path=**}" body: "image" };
    }
    rpc Mirror(Values) returns (Values);
    rpc Chat(stream Book) returns (stream Book);
  }
  // What is lent.
  message Book {
    string name = 1 [(google.api.field_behavior) = IDENTIFIER];
    // As it is on the cover.
    string title = 2 [(google.api.field_behavior) = REQUIRED, (buf.validate.field).string.max_len = 40];
    int64 pages = 3;
    Genre genre = 4;
    google.protobuf.Timestamp added_at = 5 [(google.api.field_behavior) = OUTPUT_ONLY];
    map<string, string> labels = 6;
    Book sequel = 7;
    oneof price { double euros = 8; bool free = 9; }
    string isbn = 10 [deprecated = true];
  }
  enum Genre {
    GENRE_UNSPECIFIED = 0;
    // In verse.
    POETRY = 1;
    CRIME = 2;
  }
  message GetBookRequest { string name = 1; }
  message CreateBookRequest { string parent = 1; Book book = 2; string book_id = 3 [(buf.validate.field).string.min_len = 2]; }
  message UpdateBookRequest { Book book = 1; google.protobuf.FieldMask update_mask = 2; }
  message LendBookRequest { string name = 1 [(buf.validate.field).required = true]; int32 days = 2 [(buf.validate.field).int32.gt = 0]; }
  message Cover { string path = 1; google.api.HttpBody image = 2; }
  message Query {
    uint32 floor = 1; repeated Genre genres = 2; map<string, int64> counts = 3; Range pages = 4;
    google.protobuf.Timestamp since = 5; google.protobuf.Duration within = 6; google.protobuf.BoolValue lent = 7;
    message Range { int64 at_least = 1; double ratio = 2; }
  }
  message Values {
    int32 small = 1; uint32 natural = 2; sint64 big = 3; fixed64 huge = 4; float single = 5; double real = 6;
    bytes data = 7; optional string text = 8 [json_name = "words"]; Genre genre = 9; repeated double reals = 10;
    map<int32, Genre> by_number = 11; map<bool, bytes> by_truth = 12; google.protobuf.Timestamp at = 13;
    google.protobuf.Duration took = 14; google.protobuf.FieldMask mask = 15; google.protobuf.Struct fields = 16;
    google.protobuf.Value value = 17; google.protobuf.ListValue list = 18; google.protobuf.Any any = 19;
    google.protobuf.UInt64Value wrapped = 20; optional google.protobuf.NullValue nothing = 21; google.protobuf.Empty empty = 22;
  }`;

export async function library() {
  const root = folderWith({ "library.proto": LIBRARY, "buf/validate/validate.proto": VALIDATE });
  const file = join(root, "library.proto");
  const service = (await loadProto(file, { includeDirs: [root, GOOGLE] })).service("library.v1.Library");
  return { service, args: [file, "--import-path", root, "--import-path", GOOGLE] };
}

/** They answer with what they were sent, so that a request's values come back through the encoder. */
export const LIBRARY_HANDLERS = {
  // The book breaks the rules of a request, and has values that only a program can make.
  getBook: ({ name }) => ({ name, pages: 2n ** 60n, genre: 7, price: { $case: "euros", value: Number.NaN } }),
  createBook: ({ parent, book, bookId }) => ({ ...book, name: `${parent}/books/${bookId}` }),
  updateBook: ({ book, updateMask }) => ({ ...book, labels: { changed: String(updateMask?.paths ?? updateMask) } }),
  deleteBook: () => ({}),
  lendBook: (request) => request,
  search: (query) => query,
  async *watchBooks({ name }) {
    yield { name, title: "x".repeat(50), price: { $case: "euros", value: Number.NaN } };
    yield {};
  },
  async importBooks(books) {
    let floor = 0;
    for await (const _ of books) floor++;
    return { floor };
  },
  putCover: ({ image }) => ({ contentType: "image/png", data: image.data }),
  mirror: (values) => values,
};
