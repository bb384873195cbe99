<!-- Names the jars of grpc-java's own interop client and server. Nothing is compiled. -->
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>wirebeat</groupId>
  <artifactId>interop</artifactId>
  <version>0</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>io.grpc</groupId>
      <artifactId>grpc-interop-testing</artifactId>
      <version>1.79.0</version>
    </dependency>
  </dependencies>
</project>
